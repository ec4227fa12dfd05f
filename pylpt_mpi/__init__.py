"""Lagrangian perturbation theory with re-expansion (Nadkarni-Ghosh & Chernoff 2013), under MPI.

    cosmology = pylpt_mpi.Cosmology(omega_m=0.31)
    box = pylpt_mpi.Box(size=500.0, grid=64)
    start = pylpt_mpi.from_spectrum(cosmology, box, "camb_matterpower.dat", seed=1, smoothing=20.0)
    snapshot = pylpt_mpi.evolve(start, a=1.0, tolerance=1e-5)
    delta = box.gather(snapshot.delta)

Lengths are comoving Mpc/h, velocities are peculiar km/s, and a = 1 today.
"""

import importlib as _importlib
import typing as _typing

from pylpt_mpi._errors import CausticError, Error, InputError
from pylpt_mpi._run import uncaught as _uncaught
from pylpt_mpi._version import __version__

if _typing.TYPE_CHECKING:
    from pylpt_mpi import statistics
    from pylpt_mpi._api.box import Box
    from pylpt_mpi._api.catalogue import Catalogue, load_catalogue
    from pylpt_mpi._api.evolution import evolve, steps
    from pylpt_mpi._api.field import Field
    from pylpt_mpi._api.gradients import Pullback, vjp
    from pylpt_mpi._api.haloes import Haloes, load_haloes
    from pylpt_mpi._api.lightcone import RecordedCone, load_lightcone
    from pylpt_mpi._api.particles import find_haloes
    from pylpt_mpi._api.reconstruction import Reconstruction, reconstruct
    from pylpt_mpi._api.snapshot import Snapshot, load
    from pylpt_mpi._api.starts import (
        Start,
        from_fields,
        from_linear_field,
        from_setup,
        from_snapshot,
        from_spectrum,
    )
    from pylpt_mpi._api.step import Step
    from pylpt_mpi._control.multistream import Multistream
    from pylpt_mpi._cosmology.background import Cosmology
    from pylpt_mpi._ensemble.runner import run_ensemble
    from pylpt_mpi._haloes.finder import HaloFinder
    from pylpt_mpi._lightcone.options import LightCone
    from pylpt_mpi._particles.load import ParticleLoad
    from pylpt_mpi._run.runner import run

    Halos, find_halos, load_halos = Haloes, find_haloes, load_haloes
    Catalog, load_catalog = Catalogue, load_catalogue

__all__ = [
    "Box",
    "Catalogue",
    "CausticError",
    "Cosmology",
    "Error",
    "Field",
    "HaloFinder",
    "Haloes",
    "InputError",
    "LightCone",
    "Multistream",
    "ParticleLoad",
    "Pullback",
    "Reconstruction",
    "RecordedCone",
    "Snapshot",
    "Start",
    "Step",
    "__version__",
    "evolve",
    "find_haloes",
    "from_fields",
    "from_linear_field",
    "from_setup",
    "from_snapshot",
    "from_spectrum",
    "load",
    "load_catalogue",
    "load_haloes",
    "load_lightcone",
    "reconstruct",
    "run",
    "run_ensemble",
    "statistics",
    "steps",
    "vjp",
]

# Imported on first use, so that the command line starts without a numerical library.
_MODULES = {
    "_api.box": ("Box",),
    "_api.catalogue": ("Catalogue", "load_catalogue"),
    "_api.field": ("Field",),
    "_api.evolution": ("evolve", "steps"),
    "_api.gradients": ("Pullback", "vjp"),
    "_api.haloes": ("Haloes", "load_haloes"),
    "_api.lightcone": ("RecordedCone", "load_lightcone"),
    "_api.particles": ("find_haloes",),
    "_api.reconstruction": ("Reconstruction", "reconstruct"),
    "_api.step": ("Step",),
    "_api.snapshot": ("Snapshot", "load"),
    "_api.starts": (
        "Start",
        "from_fields",
        "from_linear_field",
        "from_setup",
        "from_snapshot",
        "from_spectrum",
    ),
    "_control.multistream": ("Multistream",),
    "_cosmology.background": ("Cosmology",),
    "_ensemble.runner": ("run_ensemble",),
    "_haloes.finder": ("HaloFinder",),
    "_lightcone.options": ("LightCone",),
    "_particles.load": ("ParticleLoad",),
    "_run.runner": ("run",),
}

# Now, since a rank may fail before it first calls the library.
_uncaught.install()


def __dir__() -> list[str]:
    return sorted(__all__)


if not _typing.TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name == "statistics":
            return _importlib.import_module(f"{__name__}.{name}")
        # The American spellings: Halos, find_halos, load_halos, Catalog and load_catalog.
        own = name.replace("alos", "aloes") + "ue" * name.endswith("atalog")
        for module, names in _MODULES.items():
            if own in names:
                return getattr(_importlib.import_module(f"{__name__}.{module}"), own)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
