"""What an ensemble takes from each snapshot. All here is collective, on one group of ranks."""

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np

from pylpt_mpi._analysis.redshift_space import ORDERS
from pylpt_mpi._api.fourier_statistics import multipoles, power_spectrum
from pylpt_mpi._api.snapshot import Snapshot
from pylpt_mpi._api.statistics import fields_of
from pylpt_mpi._arrays import Array
from pylpt_mpi._errors import InputError
from pylpt_mpi._fields.sampled import as_array
from pylpt_mpi._formats.native.ensemble import Sample

#: A user's function of a snapshot, or of a snapshot and its seed.
Measure: TypeAlias = Callable[..., Any]


def with_seed(measure: Measure) -> Callable[[Snapshot, int], Any]:
    """As a function of a snapshot and its seed. It refuses what could not be called at all."""
    if callable(measure):
        signature = inspect.signature(measure)
        # A parameter of that name wants the seed, even if it has a default.
        if "seed" in signature.parameters.keys() - getattr(measure, "keywords", {}):
            with suppress(TypeError):
                signature.bind("snapshot", seed=0)
                return lambda snapshot, seed: measure(snapshot, seed=seed)
        with suppress(TypeError):
            signature.bind("snapshot")
            return lambda snapshot, _: measure(snapshot)
        with suppress(TypeError):
            signature.bind("snapshot", "seed")
            return measure
    raise InputError(
        f"measure must be a function of a snapshot, or of a snapshot and its seed, not {measure!r}."
    )


def sample_of(snapshot: Snapshot, seed: int, measure: Measure | None) -> Sample:
    fields, state = fields_of(snapshot), snapshot._state
    table = power_spectrum(fields)
    values = {"power": table["P"]}
    if state.redshift_space is not None:
        poles = multipoles(fields)
        values["multipoles"] = np.array([poles[f"plain_P_{n}"] for n in ORDERS])
    bins = {f"{name}/{column}": table[column] for name in values for column in ("k", "modes")}
    bins |= {"multipoles/ell": np.array(ORDERS)} if "multipoles" in values else {}
    if measure is not None:
        values |= _named(with_seed(measure)(snapshot, seed), "measured")
    accuracy = {"error_estimate": state.error_estimate, "grid_error": state.grid_error}
    accuracy["multistream"] = float(state.multistream)
    for name in "trusted_k", "spectrum_trusted_k":
        accuracy |= {f"{name}_{space}": k for space, k in (getattr(state, name) or {}).items()}
    for name in "quadrupole_trusted_k", "trusted_mass":
        accuracy |= {} if (limit := getattr(state, name)) is None else {name: limit}
    return Sample(values, bins, accuracy, snapshot.warnings)


def mean_of_pair(first: Sample, second: Sample) -> Sample:
    """With the worse accuracy of the two."""
    if shapes_of(first) != shapes_of(second):
        raise InputError("measure gave arrays of other shapes for the two runs of a pair.")
    accuracy = first.accuracy | second.accuracy
    for name in first.accuracy.keys() & second.accuracy.keys():
        worse = min if "trusted_k" in name else max
        accuracy[name] = worse(first.accuracy[name], second.accuracy[name])
    values = {name: (x + second.values[name]) / 2 for name, x in first.values.items()}
    return Sample(values, first.bins, accuracy, (*dict.fromkeys(first.warnings + second.warnings),))


def shapes_of(sample: Sample) -> dict[str, tuple[int, ...]]:
    return {name: np.shape(x) for name, x in sample.values.items()}


def _named(result: Any, place: str) -> dict[str, Array]:
    """Each array of a user's result, by its place in the file. None is no result."""
    if isinstance(result, Mapping):
        if bad := [
            x for x in result if not (isinstance(x, str) and x.replace("-", "_").isidentifier())
        ]:
            raise InputError(f"measure must name its results by plain words, not by {bad[0]!r}.")
        return {x: y for key in result for x, y in _named(result[key], f"{place}/{key}").items()}
    if result is None:
        return {}
    if (array := np.asarray(as_array("What measure returned", result))).dtype.kind not in "biuf":
        raise InputError(
            f"measure must return real numbers, or a dictionary of them, not {result!r:.80}."
        )
    return {place: array.astype(float)}
