"""Seeded problems: a flow, its output times, and several ways in which users might run it."""

import math
import zlib
from dataclasses import dataclass

import numpy as np

import pylpt_mpi as lpt
from pylpt_mpi._control.caustic.foresight import Foresight
from pylpt_mpi._control.mesh.linear_bands import linear_bands

from ..error_study.draws import describe, pick
from . import flows

# Each kind's flows, and how many of them the margins are fitted on.
KINDS = {
    "cosmological": (flows.cosmological, 56),
    "large": (flows.cosmological, 8),
    "spectrum": (flows.other_spectrum, 36),
    "waves": (flows.few_waves, 32),
    "general": (flows.general_flow, 36),
}
# A grid, the most particles a side that a run on it has, and those of its reference.
_SIZES = [(12, 32, 96), (16, 32, 96), (16, 32, 96), (16, 32, 96), (24, 48, 128)]
_LARGE = (40, 72, 192)
# With haloes that reach further across the box than this, no wave in it is worth trusting.
_LONGEST_REACH = 0.12
_RUNS, _OUTPUTS, _SEEDS_WITH_SPECTRUM = 5, 4, 36


@dataclass(frozen=True)
class Run:
    """The first so many of a problem's `outputs`, with these options of `evolve`."""

    outputs: int
    options: dict

    def __str__(self):
        keys = vars(self.options["multistream"]) | self.options
        return " ".join(
            f"{key}={value:g}"
            for key, value in keys.items()
            if isinstance(value, int | float) and key != "estimate_error"
        )


@dataclass(frozen=True)
class Problem:
    """Its reference has `particles` a side. `reach` is the collapsed length over the box's side."""

    name: str
    flow: flows.Flow
    times: list[float]
    particles: int
    reach: float
    runs: list[Run]
    #: Whether it is also compared with a start that has more of the spectrum's modes.
    checks_spectrum: bool

    def __str__(self):
        start = self.flow.start
        setting = f"L={start.box.size:.0f} N={start.box.grid} {describe(start.cosmology)}"
        return f"{self.flow.description} {setting} a={self.flow.a:.3g}"


def seeds(kind, *, fitted):
    """Those that the margins are fitted on; or half as many more, on which they are judged."""
    count = KINDS[kind][1]
    return range(count) if fitted else range(count, count + count // 2)


def draw(kind, seed):
    """Flows are drawn until one goes well past its caustic."""
    rng = np.random.default_rng([zlib.crc32(kind.encode()), seed])
    grid, most, particles = _LARGE if kind == "large" else pick(rng, *_SIZES)
    while True:
        flow = KINDS[kind][0](rng, grid)
        foreseen = Foresight(flow.start._start, flow.a)
        reach = linear_bands(flow.start._start, flow.a).collapsed_length / flow.start.box.size
        if foreseen.growth < 0.8 and reach < _LONGEST_REACH * (1 + (kind == "waves")):
            break
    first = foreseen.time(0.7)
    shares = rng.random(_OUTPUTS - 1)
    early = [first * (flow.a / first) ** shares[0], *(first + (flow.a - first) * shares[1:])]
    runs = [_run(rng, grid, most, is_automatic=not n) for n in range(_RUNS)]
    times = [*sorted(map(float, early)), float(flow.a)]
    is_early = seed % KINDS[kind][1] < _SEEDS_WITH_SPECTRUM
    checks_spectrum = bool(flow.fuller) and kind != "large" and is_early
    return Problem(f"{kind}_{seed}", flow, times, particles, reach, runs, checks_spectrum)


def _run(rng, grid, most, *, is_automatic):
    """The first run of a problem makes every choice itself. In the others, the user makes some."""
    if is_automatic:
        return Run(_OUTPUTS, {"multistream": lpt.Multistream()})
    particles = int(pick(rng, grid, most, most, 2 * rng.integers(grid // 3, most // 2 + 1)))
    over = pick(rng, None, None, None, 1, 1.5, 3)
    keys = {
        "particles": particles,
        "mesh": 2 * math.ceil(over * particles / 2) if over else "auto",
        "steps": pick(rng, "auto", "auto", int(rng.integers(1, 5)), int(rng.integers(5, 13)), 40),
        "tolerance": pick(rng, 0.005, 0.01, 0.01, 0.01, 0.02, 0.05),
    }
    series = pick(rng, {}, {}, {}, {}, {}, {"order": pick(rng, 1, 2), "steps": 1})
    return Run(pick(rng, 3, _OUTPUTS, _OUTPUTS), {"multistream": lpt.Multistream(**keys)} | series)
