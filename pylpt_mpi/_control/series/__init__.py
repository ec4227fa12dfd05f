"""The series' errors, and its choices: order, step, grid and precision."""
