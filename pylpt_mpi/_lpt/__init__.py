"""The arithmetic of one Lagrangian expansion. It is told its order, accuracy, grid and precision.

"The paper" is Nadkarni-Ghosh & Chernoff (2013). Start with `series`, the data, and `expansion`,
which adds orders to it by way of `nodes`, `sources` and `compression`. `summation` weights the
orders, and `frame_shift` adds the mean motion. `jacobian`, `dips`, `element`, `sensitivity` and
`sketch` measure a series for the error model in `_control`.
"""
