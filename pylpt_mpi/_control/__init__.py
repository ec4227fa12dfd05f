"""The error models, and every choice that follows from them.

Nothing here advances a flow. It looks at a series or at a particle mesh, estimates the error, and
returns plain numbers that `_evolution` and `_multistream` carry out.

- `series`: the order, the length of a step, the working grid and the precision.
- `caustic`: when and where trajectories first cross.
- `mesh`: the hand-over, the particles, the mesh and its steps.

"The paper" is Nadkarni-Ghosh & Chernoff (2013). A tuned number stands at the top of its module,
with its reason.
"""
