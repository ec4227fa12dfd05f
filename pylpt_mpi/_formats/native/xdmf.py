"""The XDMF file through which ParaView opens a snapshot.

XDMF's regular grids take the last index for x, where ours is z, and want a vector's components
side by side. So the grid is described point by point, and vectors are interleaved, both through
virtual datasets: these are views inside the snapshot, and take almost no space.
"""

from collections.abc import Mapping
from xml.etree import ElementTree

import h5py
import numpy as np

from pylpt_mpi._formats.distributed import Distributed
from pylpt_mpi._parallel.thread_pool import chunks

_GROUP = "xdmf"
_THIS_FILE = b"."
_POINTS_A_WRITE = 1 << 17


def add_views(file: h5py.File, datasets: Mapping[str, str]) -> None:
    """Add the views to a snapshot. `datasets` gives each field's path in it, by name."""
    group = file.create_group(_GROUP)
    _add_points(group, file["x"])
    for name, path in datasets.items():
        dataset = file[path]
        if dataset.ndim == 4:
            parts = [_slice(dataset.shape, 0, component) for component in range(3)]
            _add_view(group, name, (*dataset.shape[1:], 3), 3, dataset, parts)
    for view in group.values():
        for dimension, scale in zip(view.dims, ("x", "y", "z", "component"), strict=False):
            dimension.attach_scale(file[scale])


def views_bytes(grid: int) -> int:
    """An upper bound on the space that the views take."""
    return 16 * grid**2 + 512 * grid


def xdmf_text(
    file_name: str, grid: int, a: float, datasets: Mapping[str, tuple[str, Distributed]]
) -> str:
    """The description of a snapshot in the same folder, from each field's path and array."""
    add = ElementTree.SubElement
    # A reference is [domain:]file:dataset, so a name with a colon must follow a domain.
    domain = "FILE:" if ":" in file_name else ""

    def add_data(parent: ElementTree.Element, path: str, shape: str, precision: int) -> None:
        item = add(parent, "DataItem", Format="HDF", NumberType="Float", Dimensions=shape)
        item.set("Precision", str(precision))
        item.text = f"{domain}./{file_name}:/{path}"

    cube = f"{grid} {grid} {grid}"
    root = ElementTree.Element("Xdmf", Version="2.0")
    box = add(add(root, "Domain"), "Grid", Name="box", GridType="Uniform")
    add(box, "Time", Value=repr(float(a)))
    add(box, "Topology", TopologyType="3DSMesh", Dimensions=cube)
    geometry = add(box, "Geometry", GeometryType="X_Y_Z")
    for axis in "xyz":
        add_data(geometry, f"{_GROUP}/point_{axis}", cube, 8)
    for name, (path, array) in datasets.items():
        precision = np.dtype(array.dtype).itemsize
        kind = "Vector" if len(array.shape) == 4 else "Scalar"
        attribute = add(box, "Attribute", Name=name, AttributeType=kind, Center="Node")
        if kind == "Vector":
            add_data(attribute, f"{_GROUP}/{name}", f"{cube} 3", precision)
        else:
            add_data(attribute, path, cube, precision)
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, "unicode")}\n'


def _add_points(group: h5py.Group, coordinate: h5py.Dataset) -> None:
    """Each point's x, y and z, as repeats of two planes."""
    grid = len(coordinate)
    by_row, by_column = (group.create_dataset(x, (grid, grid), float) for x in ("rows", "columns"))
    for part in chunks(grid, _POINTS_A_WRITE // grid):
        by_row[part], by_column[part] = np.meshgrid(coordinate[part], coordinate, indexing="ij")
    for name, axis, plane in (("x", 1, by_row), ("y", 0, by_row), ("z", 0, by_column)):
        _add_view(group, f"point_{name}", (grid,) * 3, axis, plane, [plane.id.get_space()] * grid)


def _add_view(
    group: h5py.Group,
    name: str,
    shape: tuple[int, ...],
    axis: int,
    source: h5py.Dataset,
    parts: list[h5py.h5s.SpaceID],
) -> None:
    """Stack these parts of `source` along an axis. A `VirtualLayout` takes ten times as long."""
    creation = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    for index, part in enumerate(parts):
        creation.set_virtual(_slice(shape, axis, index), _THIS_FILE, source.name.encode(), part)
    space = h5py.h5s.create_simple(shape)
    h5py.h5d.create(group.id, name.encode(), source.id.get_type(), space, creation)


def _slice(shape: tuple[int, ...], axis: int, index: int) -> h5py.h5s.SpaceID:
    space = h5py.h5s.create_simple(shape)
    start, block = [0] * len(shape), list(shape)
    start[axis], block[axis] = index, 1
    space.select_hyperslab(tuple(start), (1,) * len(shape), block=tuple(block))
    return space
