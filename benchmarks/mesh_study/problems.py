"""Seeded problems: a flow, its output times, and several ways in which users might run it."""

import math
import zlib
from dataclasses import dataclass
from functools import partial

import numpy as np

import pylpt_mpi as lpt
from pylpt_mpi._control.caustic.foresight import Foresight
from pylpt_mpi._control.mesh.linear_bands import linear_bands

from ..error_study.draws import describe, log_uniform, pick
from . import flows

# Each kind's flows, and how many of them the margins are fitted on.
KINDS = {
    "cosmological": (flows.cosmological, 56),
    "large": (flows.cosmological, 8),
    "spectrum": (flows.other_spectrum, 36),
    "waves": (flows.few_waves, 32),
    "general": (flows.general_flow, 36),
}
#: The same for runs with the force between pairs. As many again are judged.
PAIR_KINDS = {
    "cosmological": (partial(flows.cosmological, cells=(2, 12)), 10),
    "large": (partial(flows.cosmological, cells=(3, 8)), 2),
    "haloes": (flows.many_haloes, 10),
    "spectrum": (flows.other_spectrum, 5),
    "waves": (flows.few_waves, 3),
    "general": (flows.general_flow, 4),
}
# A grid, the most particles a side that a run on it has, and those of its reference.
_SIZES = [(12, 32, 96), (16, 32, 96), (16, 32, 96), (16, 32, 96), (24, 48, 128)]
_LARGE = (40, 72, 192)
_PAIR_SIZES = {
    "large": [(32, 64, 128)],
    "haloes": [(24, 48, 96), (32, 48, 96), (48, 48, 96)],
    "other": [(12, 32, 64), (16, 32, 64), (16, 40, 80)],
}
# With haloes that reach further across the box than this, no wave in it is worth trusting.
_LONGEST_REACH = 0.12
# Such haloes also take many substeps.
_LONGEST_WITH_PAIRS = 0.07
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
    #: Only the problems for the force between pairs have one.
    finder: lpt.HaloFinder | None = None

    def __str__(self):
        start = self.flow.start
        setting = f"L={start.box.size:.0f} N={start.box.grid} {describe(start.cosmology)}"
        return f"{self.flow.description} {setting} a={self.flow.a:.3g}"


def seeds(kind, *, fitted, pairs=False):
    """Those that the margins are fitted on; or the others, on which they are judged."""
    count = (PAIR_KINDS if pairs else KINDS)[kind][1]
    return range(count) if fitted else range(count, count + (count if pairs else count // 2))


def draw(kind, seed, pairs=False):
    """Flows are drawn until one goes well past its caustic."""
    rng = np.random.default_rng([zlib.crc32(kind.encode()), seed, *[1] * pairs])
    if pairs:
        grid, most, particles = pick(rng, *_PAIR_SIZES.get(kind, _PAIR_SIZES["other"]))
    else:
        grid, most, particles = _LARGE if kind == "large" else pick(rng, *_SIZES)
    longest = _LONGEST_WITH_PAIRS if pairs else _LONGEST_REACH
    while True:
        flow = (PAIR_KINDS if pairs else KINDS)[kind][0](rng, grid)
        foreseen = Foresight(flow.start._start, flow.a)
        reach = linear_bands(flow.start._start, flow.a).collapsed_length / flow.start.box.size
        if foreseen.growth < 0.8 and reach < longest * (1 + (kind == "waves")):
            break
    first = foreseen.time(0.7)
    shares = rng.random(_OUTPUTS - 1)
    early = [first * (flow.a / first) ** shares[0], *(first + (flow.a - first) * shares[1:])]
    times = [*sorted(map(float, early)), float(flow.a)]
    if pairs:
        runs = _runs_with_pairs(rng, flow.start.box.size, most)
        length = pick(rng, 0.2, 0.2, 0.2, 0.2, 0.15, 0.168, 0.28)
        finder = lpt.HaloFinder(linking_length=length, min_members=10)
        return Problem(f"{kind}_{seed}", flow, times, particles, reach, runs, False, finder)
    runs = [_run(rng, grid, most, is_automatic=not n) for n in range(_RUNS)]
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


def _runs_with_pairs(rng, size, most):
    """Two name only their particles, and two name more. The last two have no pairs' force."""
    fewer = [int(2 * rng.integers(most // 4, most // 2 - 1)) for _ in range(3)]
    keys = [{"particles": n, "short_range": True} for n in (most, *fewer)]
    keys[2]["softening"] = log_uniform(rng, 0.015, 0.3) * size / fewer[1]
    keys[3]["steps"] = pick(rng, int(rng.integers(2, 6)), int(rng.integers(6, 13)))
    keys[3]["mesh"] = pick(rng, "auto", "auto", 2 * math.ceil(pick(rng, 0.6, 1.5) * fewer[2]))
    keys.append({"particles": most, "short_range": False})
    keys.append({"short_range": False})
    return [Run(_OUTPUTS, {"multistream": lpt.Multistream(**each)}) for each in keys]
