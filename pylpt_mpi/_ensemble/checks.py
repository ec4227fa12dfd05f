"""What an ensemble refuses before its work, and what it warns of afterwards."""

import traceback
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._checks import is_count
from pylpt_mpi._ensemble.measuring import shapes_of
from pylpt_mpi._ensemble.seeds import in_ranges
from pylpt_mpi._ensemble.store import EnsembleSummary, Finished
from pylpt_mpi._errors import CausticError, InputError
from pylpt_mpi._formats.native.ensemble import MOST_FOR_A_COVARIANCE, Sample
from pylpt_mpi._formats.native.summary import Summary
from pylpt_mpi._initial.generators import check_random_field
from pylpt_mpi._run.alarm import explain
from pylpt_mpi._run.config import KINDS, Config
from pylpt_mpi._run.listener import counted
from pylpt_mpi._run.restart import require_same_physics

# Below this, Hartlap's correction is over a fifth, and is worth a word.
_LEAST_HARTLAP = 0.8


def require_groups(ranks_per_run: int, ranks: int) -> None:
    if not (is_count(ranks_per_run, 1, ranks) and ranks % ranks_per_run == 0):
        raise InputError(
            f"--ranks-per-run must divide the {counted(ranks, 'rank')} that the ensemble has, and "
            f"{ranks_per_run!r} does not."
        )


def require_random_start(config: Config, seeds: Sequence[int], *, paired: bool) -> None:
    initial = config.initial
    if "seed" not in KINDS[initial.kind] or initial.noise:
        cause = "initial.noise" if initial.noise else f'initial.kind = "{initial.kind}"'
        raise InputError(f"With {cause} there is no seed, so all the runs would be the same.")
    if paired and initial.kind != "spectrum":
        raise InputError('Only initial.kind = "spectrum" has phases to invert: leave --paired out.')
    for seed in seeds[0], seeds[-1]:
        generator, shape = initial.generator or "pylpt", initial.band_shape or "cube"
        keys: Any = {"generator": generator, "band_limit": initial.band_limit, "band_shape": shape}
        check_random_field(config.box.grid, seed=seed, has_noise=False, **keys)


def require_use_for_cones(config: Config, *, is_used: bool) -> None:
    if config.lightcone and not is_used:
        raise InputError(
            "Each seed's light cone would be lost. Add --keep-files, or in Python, measure."
        )


def require_same_ensemble(earlier: EnsembleSummary, now: EnsembleSummary, config: Config) -> None:
    made = Summary(configuration=earlier.configuration, input_digests=earlier.input_digests)
    require_same_physics(made, config, now.input_digests)
    names = {"paired": "--paired", "keep_files": "--keep-files"}
    for key, name in (names | {"has_measure": "a function to measure"}).items():
        if (had := getattr(earlier, key)) != getattr(now, key):
            raise InputError(
                f"Cannot restart: the ensemble in {config.output.directory} was made "
                f"{'with' if had else 'without'} {name}. Go on in the same way, or use --overwrite."
            )


def require_all_kept(finished: Finished, seeds: Sequence[int]) -> None:
    if others := finished.keys() - {*seeds}:
        raise InputError(
            f"Cannot restart: the ensemble has the seeds {in_ranges(others)} too, and they would "
            "be lost. Name them as well, or use --overwrite."
        )


def misfits(finished: Finished, earlier: Collection[int]) -> dict[int, str]:
    """The seeds whose results have other shapes than most have, with the reason.

    If there are seeds of `earlier` launches, only they count, so that none of them is lost.
    """
    shapes = {seed: [*map(shapes_of, each)] for seed, each in sorted(finished.items())}
    texts = {seed: str([sorted(x.items()) for x in each]) for seed, each in shapes.items()}
    counts = Counter(text for seed, text in texts.items() if seed in earlier or not earlier)
    usual = max(counts, key=counts.__getitem__, default="")
    return {
        seed: f"measure gave other names or shapes than for the other seeds: {shapes[seed]}. Give "
        "each statistic fixed bins, and restart with the same function."
        for seed, text in texts.items()
        if text != usual
    }


def cause_of(failure: Exception) -> str:
    """Why a seed failed. A fault in the user's own function is given its line."""
    if isinstance(failure, CausticError):
        return f'{failure} That is too soon for the last output. Set at_caustic = "continue".'
    frames = traceback.extract_tb(failure.__traceback__)
    own = [x for x in frames if not Path(x.filename).is_relative_to(Path(__file__).parents[1])]
    place = f" At line {own[0].lineno} of {own[0].filename}." if own else ""
    return explain(failure) + place


def about_results(summary: EnsembleSummary, finished: Finished, config: Config) -> Iterator[str]:
    if summary.failed:
        yield (
            f"Failed, and left out: {_named(summary.failed)}. If that was for what the fields were "
            "like, as at a caustic, the mean of the others is biased."
        )
    samples = [(seed, sample) for seed, each in sorted(finished.items()) for sample in each]
    if warned := [(seed, sample) for seed, sample in samples if sample.warnings]:
        seed, worst = max(warned, key=lambda x: np.nan_to_num(x[1].accuracy["grid_error"]))
        yield (
            f"{len(dict(warned))} of the {len(finished)} seeds have warnings, which /warnings "
            f"lists. Of those, seed {seed} has the largest grid_error: {worst.warnings[0]}"
        )
    if odd := {seed for seed, x in samples if not all(np.isfinite(y).all() for y in _own(x))}:
        yield f"measure gave NaN or infinity for {_named(odd)}, and so the mean has it too."
    if samples and summary.has_measure and not any(_own(sample) for _, sample in samples):
        yield "measure returned nothing, so nothing of it was kept."
    for output in zip(*finished.values(), strict=True):
        on_mesh = [
            x for x, y in zip(finished, output, strict=True) if y.accuracy.get("multistream")
        ]
        if 0 < len(on_mesh) < len(finished):
            yield (
                f"At one output, only {_named(on_mesh)} had passed a caustic, and gone on with the "
                "mesh. The others have the series' errors. /accuracy/multistream says which."
            )
            break
    if finished and (summary.paired or config.initial.fixed_amplitude):
        yield (
            "Fixed or paired seeds scatter far less than a universe does. Their covariance over N "
            "is the error of their mean, and is not that of a survey."
        )
    first = next(iter(finished.values()), [])
    sizes = {f"/{name}": x.size for sample in first for name, x in sample.values.items()}
    yield from _about_inverses(sizes, len(finished))


def _named(seeds: Collection[int]) -> str:
    return f"seed{'s' * (len(seeds) > 1)} {in_ranges(seeds)}"


def _own(sample: Sample) -> list[Array]:
    """What the user's function measured."""
    return [x for name, x in sample.values.items() if name.startswith("measured")]


def _about_inverses(sizes: dict[str, int], seeds: int) -> Iterator[str]:
    """The inverse of a sample's covariance is too large (Hartlap, Simon & Schneider 2007)."""
    if large := [name for name, p in sizes.items() if p > MOST_FOR_A_COVARIANCE]:
        yield f"{', '.join(large)}: over {MOST_FOR_A_COVARIANCE} numbers get no covariance."
    sizes = {name: p for name, p in sizes.items() if name not in large}
    if singular := {name: p for name, p in sizes.items() if seeds <= p + 2}:
        most = max(singular.values())
        yield (
            f"There are too few seeds to invert the covariance of {', '.join(singular)}: {seeds}, "
            f"for up to {counted(most, 'number')}. That takes more than {most + 2}, and better "
            f"{5 * (most + 2)}. Run more, or use fewer bins."
        )
    factors = {x: (seeds - p - 2) / (seeds - 1) for x, p in sizes.items() if x not in singular}
    if low := [f"{x:.3g} for {name}" for name, x in factors.items() if x < _LEAST_HARTLAP]:
        yield (
            f"With {seeds} seeds, the inverse of a covariance of p numbers is too large. Multiply "
            f"it by (N - p - 2) / (N - 1), which is {', '.join(low)}."
        )
