"""The universe that CAMB or CLASS ran with, under the names of a `Cosmology`."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from pylpt_mpi._cosmology.camb_run import PIVOT

#: Where the expansion is compared. Any earlier, radiation would count, which a run may leave out.
REDSHIFTS = np.array([0.5, 1.0, 2.0, 4.0, 9.0])


@dataclass(frozen=True)
class BoltzmannParameters:
    """The `values` that a `code` states; others are left out.

    Beside a `Cosmology`'s names they have "omega_nu", the massive neutrinos' part of Ωm, and
    "expansion", which is H / H0 at the `REDSHIFTS`.
    """

    code: str
    values: Mapping[str, Any]


def parameters_of(source: Any) -> BoltzmannParameters | None:
    """The parameters in CAMB's results or in a classy.Class; None for anything else."""
    if hasattr(source, "get_matter_power_interpolator"):
        code, readers = "CAMB", _camb_readers(source)
    elif hasattr(source, "pk_lin"):
        code, readers = "CLASS", _class_readers(source)
    else:
        return None
    values = {}
    for name, read in readers.items():
        with suppress(Exception):  # what they can be asked depends on the version and the model
            values[name] = read()
    return BoltzmannParameters(code, values)


def _camb_readers(results: Any) -> dict[str, Callable[[], Any]]:
    given = results.Params
    return {
        "omega_m": lambda: given.omegam,
        "omega_b": lambda: given.omegab,
        "omega_nu": lambda: given.omeganu,
        "omega_k": lambda: given.omk,
        "omega_r": lambda: results.get_Omega("photon") + results.get_Omega("neutrino"),
        "h": lambda: given.H0 / 100,
        "n_s": lambda: given.InitPower.ns,
        "A_s": lambda: given.scalar_power(PIVOT),
        "expansion": lambda: results.hubble_parameter(REDSHIFTS) / given.H0,
        **_dark_energy(lambda a: results.get_dark_energy_rho_w(a)[1]),
    }


def _class_readers(solver: Any) -> dict[str, Callable[[], Any]]:
    def asked(name: str) -> Callable[[], float]:
        """Some are methods in one version, and properties in another."""
        return lambda: float(value() if callable(value := getattr(solver, name)) else value)

    def amplitude() -> float:
        table = solver.get_primordial()
        log_k, log_power = np.log([table["k [1/Mpc]"], table["P_scalar(k)"]])
        return float(np.exp(np.interp(np.log(PIVOT), log_k, log_power)))

    def w(a: float) -> float:
        """Of its fluid and its cosmological constant together."""
        table = solver.get_background()
        if "(.)w_fld" not in table:
            return -1.0
        fluid, constant = table["(.)rho_fld"], table.get("(.)rho_lambda", 0.0)
        mean = (table["(.)w_fld"] * fluid - constant) / (fluid + constant)
        return float(np.interp(a, 1 / (1 + table["z"]), mean))

    names = {"omega_m": "Omega_m", "omega_b": "Omega_b", "omega_nu": "Omega_nu"}
    names |= {"omega_k": "Omega0_k", "omega_r": "Omega_r", "h": "h", "n_s": "n_s"}
    return {
        **{ours: asked(theirs) for ours, theirs in names.items()},
        "A_s": amplitude,
        "expansion": lambda: np.array([*map(solver.Hubble, REDSHIFTS)]) / solver.Hubble(0.0),
        **_dark_energy(w),
    }


def _dark_energy(w: Callable[[float], float]) -> dict[str, Callable[[], float]]:
    """The line w0 + wa (1 - a) through today and z = 1, whatever the model."""
    return {"w0": lambda: w(1.0), "wa": lambda: 2 * (w(0.5) - w(1.0))}
