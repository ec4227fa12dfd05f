"""The series' errors, and its choices: order, step, working grid and precision.

The errors are built up in three layers. `sums` picks the best sum of the orders, and estimates what
it lacks. `errors` turns that into errors of δ and the velocity. `assessment` adds what must be
measured on the grid.

`orders`, `ending`, `working_grid` and `precision` compare those with the `budget`, and return the
`choices`. `advice` words a warning when the tolerance is missed.
"""
