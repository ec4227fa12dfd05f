"""The background that an N-body code's file states, and warnings where that falls short."""

import json
import tomllib
from contextlib import suppress
from typing import Any

import numpy as np

from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.nbody.parameters import advice
from pylpt_mpi._formats.nbody.part import Subfile

# Less curvature than this is the rounding of Ωm and ΩΛ.
_FLAT = 1e-6
# Radiation is about 1e-4 today, and no run has so little curvature on purpose.
_MOST_RADIATION = 5e-4
# An error in H is one in the displacement to redshift space.
_HUBBLE_TOLERANCE = 1e-3


def gadget_background(part: Subfile, h: float) -> tuple[Cosmology, tuple[str, ...]]:
    """The cosmology in a file of Gadget's kind, and the warnings about it.

    As in Gadget, what matter and Λ leave is curvature. An `h` of 0 or 1 stands for none.
    """
    if own := _of_own_run(part):
        return own, ()
    if absent := [x for x in ("Omega0", "OmegaLambda") if x not in part.stated]:
        others = ", ".join(x for x in part.stated if "omega" in x.lower())
        hint = f" Of Omegas it has only {others}." * bool(others)
        raise InputError(
            f"{part.path} does not state its {' or '.join(absent)}.{hint} {advice(part)}"
        )
    matter, radiation = part.number("Omega0"), part.number("OmegaRadiation", 0)
    curvature = _curvature(matter + radiation + part.number("OmegaLambda"))
    cosmology = _cosmology(
        part,
        omega_m=matter,
        omega_r=radiation,
        omega_k=curvature,
        w0=part.number("w0", -1),
        wa=part.number("wa", 0),
        h=None if h in (0, 1) else h,
        omega_b=part.number("OmegaBaryon", 0) or None,
    )
    doubt = (
        f"In {part.path}, 1 - Omega0 - OmegaLambda is {curvature:.2g}. It is taken for curvature, "
        "as Gadget takes it. If it is radiation, aH and so redshift space are off at early times."
    )
    return cosmology, (doubt,) * (0 < curvature < _MOST_RADIATION)


def swift_background(part: Subfile, a: float) -> tuple[Cosmology, tuple[str, ...]]:
    """The cosmology in a file of SWIFT's, and the warnings about it.

    SWIFT's Omega_m has no neutrinos, and its Omega_r only the massless ones.
    """
    if own := _of_own_run(part):
        return own, ()
    if "h" not in part.stated:
        raise InputError(
            f"{part.path} has SWIFT's units, which have no h, and does not state its cosmology. "
            "Add a group /Cosmology with the attributes h, Omega_cdm, Omega_b and Omega_lambda."
        )
    baryons, neutrinos = part.number("Omega_b", 0), part.number("Omega_nu_0", 0)
    is_split = "Omega_cdm" in part.stated
    matter = neutrinos + (
        part.number("Omega_cdm") + baryons if is_split else part.number("Omega_m")
    )
    radiation, masses = part.number("Omega_r", 0), part.numbers("M_nu_eV")
    copies = np.rint(part.numbers("deg_nu")).astype(int) if "deg_nu" in part.stated else 1
    cosmology = _cosmology(
        part,
        omega_m=matter,
        omega_r=radiation,
        omega_k=_curvature(matter + radiation + part.number("Omega_lambda")),
        w0=part.number("w_0", -1),
        wa=part.number("w_a", 0),
        h=part.number("h"),
        omega_b=baryons or None,
        m_nu=np.repeat(masses, copies),
    )
    warnings = []
    if neutrinos and not masses.size:
        warnings.append(f"{part.path} gives Ων but no masses, so aH counts neutrinos as matter.")
    if rate := part.number("H [internal units]", 0):
        ratio = (
            cosmology.hubble(a) / cosmology.hubble(1) * part.number("H0 [internal units]") / rate
        )
        if abs(ratio - 1) > _HUBBLE_TOLERANCE:
            warnings.append(
                f"The parameters in {part.path} give {ratio:.4f} times the H that it states, so "
                "the displacement to redshift space is off by that factor."
            )
    return cosmology, tuple(warnings)


def _of_own_run(part: Subfile) -> Cosmology | None:
    """This program's files have what Gadget's header lacks: older ones, in their configuration."""
    with suppress(KeyError, TypeError, ValueError):
        return Cosmology(**json.loads(part.stated["cosmology"]))
    with suppress(KeyError, TypeError, ValueError):
        return Cosmology(**tomllib.loads(part.stated["configuration"])["cosmology"])
    return None


def _curvature(total: float) -> float:
    return 0.0 if abs(1 - total) < _FLAT else 1 - total


def _cosmology(part: Subfile, **parameters: Any) -> Cosmology:
    try:
        return Cosmology(**parameters)
    except InputError as error:
        raise InputError(f"The background of {part.path} cannot be used: {error}") from error
