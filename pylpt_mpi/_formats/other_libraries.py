"""Haloes and maps for Astropy and halotools. Neither is imported until it is asked for."""

import io
import math
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._cosmology.background import gravity
from pylpt_mpi._errors import InputError
from pylpt_mpi._haloes.catalogue import COLUMNS
from pylpt_mpi._parallel.files import write_atomically
from pylpt_mpi._state.state import State

# halotools's tables of the NFW profile span these concentrations.
_CONCENTRATIONS = 2.0, 25.0
# Lengths are in Mpc/h, so h only labels Astropy's cosmology.
_USUAL_H = 0.7


def as_astropy(state: State, columns: Mapping[str, Array]) -> Any:
    table = _imported("astropy.table").Table(dict(columns), meta=_setting(state))
    table.meta["warnings"] = [_in_ascii(x) for x in state.warnings]
    for name, (units, meaning) in COLUMNS.items():
        table[name].description = f"{meaning} [{units}]"
    return table


def as_halotools(state: State, columns: Mapping[str, Array]) -> Any:
    manager, background = _imported("halotools.sim_manager"), state.cosmology
    own = {name: x[columns["m200m"] > 0] for name, x in columns.items()}
    ids, concentration = (
        np.flatnonzero(columns["m200m"] > 0),
        own["concentration"].clip(*_CONCENTRATIONS),
    )
    omega = float(gravity(background, state.a)) / 1.5
    overdensity = (18 * math.pi**2 + 82 * (omega - 1) - 39 * (omega - 1) ** 2) / omega
    virial = _concentration_at(concentration, overdensity / 200)
    ratio = virial / concentration
    table = {
        **{f"halo_{x}": own["centre"][:, n] % state.box.size for n, x in enumerate("xyz")},
        **{f"halo_v{x}": own["velocity"][:, n] for n, x in enumerate("xyz")},
        **{f"halo_{x}": own[x] for x in ("m200m", "r200m", "m200c", "r200c")},
        "halo_id": ids,
        "halo_hostid": ids,
        "halo_upid": np.full(len(ids), -1),
        "halo_mfof": own["mass"],
        "halo_mvir": own["m200m"] * overdensity / 200 * ratio**3,
        "halo_rvir": own["r200m"] * ratio,
        "halo_nfw_conc": virial.clip(*_CONCENTRATIONS),
    }
    if not len(ids):
        raise InputError("There are no haloes to populate. Lower the cut, or take a later time.")
    cosmology = _imported("astropy.cosmology").w0waCDM(
        100 * (background.h or _USUAL_H),
        background.omega_m,
        1 - background.omega_m - background.omega_k,
        w0=background.w0,
        wa=background.wa,
    )
    setting = _setting(state)
    return manager.UserSuppliedHaloCatalog(
        Lbox=state.box.size,
        redshift=setting["redshift"],
        particle_mass=setting["particle_mass"],
        cosmology=cosmology,
        **table,
    )


def write_fits(
    path: Path, name: str, sky: Array, cards: Mapping[str, float], warnings: tuple[str, ...]
) -> None:
    """One map of the whole sky in RING order, as the HEALPix library writes it."""
    fits = _imported("astropy.io.fits")
    table = fits.BinTableHDU(sky.view([(name.upper(), sky.dtype)]))
    table.header.update(PIXTYPE="HEALPIX", ORDERING="RING", INDXSCHM="IMPLICIT", OBJECT="FULLSKY")
    table.header.update(NSIDE=math.isqrt(len(sky) // 12), FIRSTPIX=0, LASTPIX=len(sky) - 1, **cards)
    for warning in warnings:
        table.header.add_comment(_in_ascii(warning))
    buffer = io.BytesIO()
    table.writeto(buffer)
    write_atomically(path, buffer.getvalue())


def _concentration_at(concentration: Array, density: float) -> Array:
    """r / r_s where an NFW profile's mean density is so many times that at `concentration`."""

    def mean_density(x: Array) -> Array:
        return np.asarray((np.log1p(x) - x / (1 + x)) / x**3)

    x = np.geomspace(1e3, 1e-1, 2000)
    wanted = np.log(density * mean_density(concentration))
    return np.asarray(np.exp(np.interp(wanted, np.log(mean_density(x)), np.log(x))))


def _setting(state: State) -> dict[str, float]:
    return {
        "a": state.a,
        "redshift": 1 / state.a - 1,
        "box_size": state.box.size,
        "particle_mass": state.required_haloes().particle_mass,
        "trusted_mass": math.nan if state.trusted_mass is None else state.trusted_mass,
    }


def _in_ascii(text: str) -> str:
    """FITS holds nothing else."""
    return text.encode("ascii", "backslashreplace").decode()


def _imported(module: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        package = module.split(".")[0]
        raise InputError(f"That needs the package {package}: pip install {package}.") from None
