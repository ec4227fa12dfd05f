"""A command's source: a file as it is, or a table with what the options say of it."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from pylpt_mpi._api.catalogue import Catalogue, load_catalogue
from pylpt_mpi._cosmology.background import Cosmology
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.objects.tables import is_object_table
from pylpt_mpi._parallel.world import World

_OF_A_TABLE = "box_size", "a", "omega_m", "in_redshift_space"


def source_of(arguments: Namespace, comm: Any) -> Catalogue | Path:
    """Collective."""
    path = Path(arguments.source)
    given = {
        x: getattr(arguments, x) for x in _OF_A_TABLE if getattr(arguments, x, None) is not None
    }
    if World(comm).on_root(lambda: is_object_table(path)):
        omega_m = given.pop("omega_m", None)
        cosmology = None if omega_m is None else Cosmology(omega_m)
        return load_catalogue(path, cosmology=cosmology, comm=comm, **given)
    if given and path.exists():
        raise InputError(
            f"--{next(iter(given)).replace('_', '-')} is for a plain table of objects, with the "
            f"columns x, y and z. {path} is not one."
        )
    return path
