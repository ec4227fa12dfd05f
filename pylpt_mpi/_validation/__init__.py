"""`pylpt validate`: the tests of Nadkarni-Ghosh & Chernoff (2013), run again and drawn.

Each test is a module with `measure(world, quick)`, whose result has `checks()`: the paper's
statements, each beside a measurement. `command` lists the tests, and `figures` draws them. The
exact answers are in `eulerian`, `sheets` and `model_one_solution`.
"""
