"""The error model, and every choice that follows from it: order, step, grid and precision."""
