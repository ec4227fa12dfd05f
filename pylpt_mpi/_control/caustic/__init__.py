"""When and where the first caustic forms: the first shell crossing, at which J = det(1 + ∇Ψ) = 0.

`foresight` predicts it from the linear field, before the run. `crossing` measures it from a series,
with `min_jacobian` to find the candidates, `collapse` to time each, and `extrapolation` to reach
infinite order. `peak` gives the density's error just before it.
"""
