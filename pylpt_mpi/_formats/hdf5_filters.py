"""HDF5's compression filters. h5py has a few, and the package hdf5plugin adds most others."""

from collections.abc import Mapping
from importlib import import_module
from pathlib import Path

import h5py

from pylpt_mpi._errors import InputError

# The HDF Group's numbers of the commonest, for a file that does not name them.
_NAMES = {307: "bzip2", 32001: "Blosc", 32004: "LZ4", 32015: "Zstandard", 32026: "Blosc2"}


def filters_of(dataset: h5py.Dataset) -> dict[int, str]:
    """The number and the name of each."""
    creation = dataset.id.get_create_plist()
    found = map(creation.get_filter, range(creation.get_nfilters()))
    return {n: _NAMES.get(n) or name.decode(errors="replace") for n, _, _, name in found}


def require_filters(path: Path, filters: Mapping[int, str]) -> None:
    """Load them into this process, as each rank must before it reads."""
    if all(map(h5py.h5z.filter_avail, filters)):
        return
    try:
        import_module("hdf5plugin")
        remedy = "Even hdf5plugin lacks it: name the folder of its library in HDF5_PLUGIN_PATH."
    except ImportError:
        remedy = "Most filters come with `pip install hdf5plugin`."
    for number, name in filters.items():
        if not h5py.h5z.filter_avail(number):
            raise InputError(
                f"{path} is compressed with HDF5's filter {number}{f' ({name})' * bool(name)}, "
                f"which is not installed. {remedy}"
            )
