"""One set of particles, written as each code of Gadget's family writes its own."""

import re
import struct

import h5py
import numpy as np
import pytest

BOX, A, H, OMEGA_M, OMEGA_B = 80.0, 0.25, 0.7, 0.3, 0.05
MPC, SUNS = 3.085678e24, 1.989e43
RANDOM = np.random.default_rng(3)
COUNTS = {0: 40, 1: 1100, 4: 2}
# In Mpc/h, km/s and 10¹⁰ suns / h. The dark matter's masses are equal.
X = {n: BOX * RANDOM.random((count, 3)) for n, count in COUNTS.items()}
V = {n: RANDOM.normal(0, 300, (count, 3)) for n, count in COUNTS.items()}
SHARES = {0: RANDOM.dirichlet(np.ones(40)) * 0.04, 1: np.full(1100, 0.25 / 1100), 4: [0.004, 0.006]}
M = {n: 27.7537 * BOX**3 * np.array(share) for n, share in SHARES.items()}
BACKGROUND = {"Omega0": OMEGA_M, "OmegaLambda": 1 - OMEGA_M, "HubbleParam": H}
SWIFT_BACKGROUND = {"h": H, "Omega_cdm": 0.25, "Omega_b": OMEGA_B, "Omega_lambda": 0.7}


def on_any_ranks(names, pattern):
    """Only those that match also run under MPI."""
    return [
        pytest.param(x, marks=[pytest.mark.any_ranks] * bool(re.search(pattern, x))) for x in names
    ]


def rows(part, files):
    return {n: np.array_split(np.arange(count), files)[part] for n, count in COUNTS.items()}


def by_type(values, types=6):
    return [values.get(n, 0) for n in range(types)]


def write_binary(
    folder, order="<", real="f4", labelled=False, files=1, unit=1e-3, types=0, marker="I", edit=dict
):  # fmt: skip
    """With a number of `types` it has Gadget-4's header. `edit` changes the blocks, by label."""
    for part in range(files):
        own = rows(part, files)
        here, total = by_type({n: len(x) for n, x in own.items()}), by_type(COUNTS)
        table, time, box = by_type({1: M[1][0]}), (A, 1 / A - 1), BOX / unit
        if types:
            lists = (x for each in (here, total, table) for x in fitted(each, types))
            header = struct.pack(f"{order}{2 * types}q{types + 3}di20x", *lists, *time, box, files)
        else:
            values = *here, *table, *time, *total, files, box, *BACKGROUND.values()
            header = struct.pack(f"{order}6i8d8x6I4xi4d96x", *values)

        def block(column, factor, types=COUNTS, own=own):
            return np.concatenate([factor * column[n][own[n]] for n in types]).astype(order + real)

        blocks = {
            "HEAD": header,
            "POS ": block(X, 1 / unit),
            "VEL ": block(V, A**-0.5),
            "ID  ": np.arange(sum(here), dtype=f"{order}u8"),
            **({"POT ": np.zeros(sum(here), "f4")} if labelled else {}),
            "MASS": block(M, 1, (0, 4)),
            "U   ": np.zeros(here[0], real),
        }
        path = folder / ("snap" + f".{part}" * (files > 1))
        write_records(path, edit(blocks), order, labelled, marker)
    return folder / "snap"


def fitted(values, types):
    return (values + [0] * types)[:types]


def write_records(path, blocks, order="<", labelled=False, marker="I"):
    with path.open("wb") as file:
        for name, data in ((name, bytes(data)) for name, data in blocks.items()):
            label = name.encode() + struct.pack(f"{order}i", len(data) + 8)
            for record in (label, data)[not labelled :]:
                file.write(record.join([struct.pack(order + marker, len(record))] * 2))
    return path


def write_parameters(path, unit=1.0, **more):
    keys = BACKGROUND | gadget_units(unit) | {"BoxSize": BOX / unit} | more
    path.write_text("".join(f"{name}  {x}% a remark\n" for name, x in keys.items()))


def write_gadget(folder, files=1, unit=1.0, mass=1.0, speed=1.0, header=BACKGROUND, **groups):
    for part in range(files):
        with h5py.File(folder / f"snap{f'.{part}' * (files > 1)}.hdf5", "w") as file:
            own = {n: x for n, x in rows(part, files).items() if len(x)}
            file.create_group("Header").attrs.update({
                "NumPart_ThisFile": by_type({n: len(x) for n, x in own.items()}),
                "NumPart_Total": by_type(COUNTS), "MassTable": by_type({1: M[1][0] / mass}),
                "Time": A, "Redshift": 1 / A - 1, "BoxSize": BOX / unit,
                "NumFilesPerSnapshot": files, **header,
            })  # fmt: skip
            for name, attributes in groups.items():
                file.create_group(name).attrs.update(attributes)
            for n, these in own.items():
                file[f"PartType{n}/Coordinates"] = (X[n][these] / unit).astype("f4")
                file[f"PartType{n}/Velocities"] = (V[n][these] / speed / A**0.5).astype("f4")
                file[f"PartType{n}/ParticleIDs"] = these + 10_000 * n
                if n != 1:
                    file[f"PartType{n}/Masses"] = M[n][these] / mass
    return folder / "snap.hdf5"


def gadget_units(unit=1.0, mass=1.0, speed=1.0):
    names = "UnitLength_in_cm", "UnitMass_in_g", "UnitVelocity_in_cm_per_s"
    return dict(zip(names, (unit * MPC, mass * SUNS, speed * 1e5), strict=True))


def write_gadget4(folder, config=("PERIODIC",), units=None, **parameters):
    stated = BACKGROUND | gadget_units() | {"Hubble": 100.0, "ComovingIntegrationOn": 1}
    groups = {"Parameters": stated | parameters, "Config": dict.fromkeys(config, "")}
    return write_gadget(folder, **(units or {}), header={}, **groups)


def write_gadget4_with_integers(folder):
    with h5py.File(path := write_gadget4(folder), "r+") as file:
        for n in COUNTS:
            del file[f"PartType{n}/Coordinates"]
            file[f"PartType{n}/IntCoordinates"] = (X[n] / BOX * 2**32).astype("u4")
    return path


def write_gadget4_binary(folder, types=6):
    write_parameters(folder / "parameters-usedvalues", OutputDir="./output")
    (folder / "snapdir_000").mkdir()
    return write_binary(folder / "snapdir_000", files=2, unit=1.0, types=types)


def write_arepo(folder):
    """Its units are on the datasets, and its tracers have no positions."""
    header = BACKGROUND | {"NumPart_Total": by_type(COUNTS | {3: 5})}
    with h5py.File(path := write_gadget(folder, unit=0.1, speed=10, header=header), "r+") as file:
        file["PartType3/TracerID"] = np.arange(5)
        for group in (file[f"PartType{n}"] for n in COUNTS):
            group["Coordinates"].attrs.update(to_cgs=MPC / 10, a_scaling=1.0, h_scaling=-1.0)
            group["Velocities"].attrs.update(to_cgs=1e6, a_scaling=0.5, h_scaling=0.0)
    return path


def write_swift(folder, files=1, sides=(1, 1, 1), periodic=b"1", **background):
    """In kpc, suns and 10 km/s. Several files have a virtual one beside them."""
    length, mass = 1e3 / H, 1e10 / H
    columns = {"Coordinates": (X, length), "Velocities": (V, 0.1), "Masses": (M, mass)}
    units = {"length in cgs (U_L)": MPC / 1e3, "mass in cgs (U_M)": SUNS / 1e10}
    units |= {"time in cgs (U_t)": MPC / 1e9, "current in cgs (U_I)": 1.0}
    units = {f"Unit {k}": x for k, x in (units | {"temperature in cgs (U_T)": 1.0}).items()}
    epoch = {"Scale-factor": A, "Redshift": 1 / A - 1}

    def write(name, own, is_virtual=False):
        file = h5py.File(folder / name, "w")
        header = epoch | {
            "BoxSize": BOX * length * np.array(sides), "Time": 2.2, "Dimension": 3,
            "NumPart_ThisFile": by_type({n: len(x) for n, x in own.items()}, 7),
            "NumPart_Total": by_type(COUNTS, 7), "NumPart_Total_HighWord": [0] * 7,
            "MassTable": [0.0] * 7, "NumFilesPerSnapshot": files, "Virtual": int(is_virtual),
        }  # fmt: skip
        cosmology = {"Cosmological run": 1, **epoch, **SWIFT_BACKGROUND, **background}
        for group, attributes in ("Header", header), ("Units", units), ("Cosmology", cosmology):
            given = {k: np.atleast_1d(x) for k, x in attributes.items() if x is not None}
            file.create_group(group).attrs.update(given)
        file.create_group("Parameters").attrs["InitialConditions:periodic"] = np.bytes_(periodic)
        for n, these in own.items():
            for column, (values, factor) in columns.items():
                place, data = f"PartType{n}/{column}", factor * values[n][these]
                if is_virtual:
                    layout = h5py.VirtualLayout(data.shape, data.dtype)
                    for part, x in ((part, rows(part, files)[n]) for part in range(files)):
                        source = h5py.VirtualSource(f"snap.{part}.hdf5", place, data[x].shape)
                        layout[x[0] : x[-1] + 1] = source
                    file.create_virtual_dataset(place, layout)
                else:
                    file.create_dataset(place, data=data, compression="gzip")
                file[place].attrs["a-scale exponent"] = [float(column == "Coordinates")]
        file.close()

    for part in range(files if files > 1 else 0):
        write(f"snap.{part}.hdf5", rows(part, files))
    write("snap.hdf5", rows(0, 1), is_virtual=files > 1)
    return folder / "snap.hdf5"


def read_all(world, particles):
    """Positions, velocities and masses of all ranks, in the order of x."""
    own = [np.concatenate(x, -1) for x in zip(*particles.pieces(), strict=True)]
    columns = [np.concatenate(x, -1).T for x in zip(*world.allgather(own), strict=True)]
    return [x[np.argsort(columns[0][:, 0])] for x in columns]


def assert_particles(world, particles, types=COUNTS):
    x, v, m = (np.concatenate([column[n] for n in types]) for column in (X, V, M))
    for found, expected in zip(read_all(world, particles), (x, v, m / m.mean()), strict=True):
        np.testing.assert_allclose(found, expected[np.argsort(x[:, 0])], 1e-6, 1e-7)
    assert particles.shot_noise == pytest.approx(BOX**3 * np.sum(m**2) / m.sum() ** 2, 1e-5)


def cut(path, name, size):
    other = path.with_name(name)
    other.write_bytes(other.read_bytes()[:size])
    return path


def without(path, name):
    path.with_name(name).unlink()
    return path


def changed(path, name, key, value):
    with h5py.File(path, "r+") as file:
        (file[name].attrs if isinstance(key, str) else file[name])[key] = value
    return path
