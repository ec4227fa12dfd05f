"""Anderson mixing of distributed fields. SciPy's needs the whole vector on one rank."""

from collections import deque

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.calculus import mean_product

# The normal equations square the condition, so this drops what is dependent to 1e-6.
_LEAST_SINGULAR_VALUE = 1e-12


class Anderson:
    """Speeds up the iteration x ← x + f(x), from its last `depth` steps (Anderson 1965).

        x ← x + f - Σ γ_i Δ_i(x + f),    where the γ_i minimise |f - Σ γ_i Δ_i f|

    and Δ_i is the change over step i. For a linear f this is GMRES.
    """

    def __init__(self, box: PeriodicBox, depth: int) -> None:
        self._box = box
        self._last: tuple[Array, Array] | None = None
        self._changes: deque[tuple[Array, Array]] = deque(maxlen=depth)

    def next(self, x: Array, f: Array) -> Array:
        """The modes to try after `x`, whose update was `f`. Collective."""
        box, plain = self._box, x + f
        last, self._last = self._last, (plain, f)
        if last is None:
            return np.asarray(plain)
        change = f - last[1]
        # Each to unit size, or the latest and smallest would be lost beside the first.
        size = np.sqrt(mean_product(box, change, change)) or 1.0
        self._changes.append(((plain - last[0]) / size, change / size))
        moves, changes = zip(*self._changes, strict=True)
        gram = np.array([[mean_product(box, u, v) for v in (*changes, f)] for u in changes])
        weights = box.world.on_root(
            lambda: np.linalg.lstsq(gram[:, :-1], gram[:, -1], _LEAST_SINGULAR_VALUE)[0]
        )
        return np.asarray(plain - sum(w * move for w, move in zip(weights, moves, strict=True)))
