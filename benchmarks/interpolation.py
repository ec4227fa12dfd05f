"""The regrid's interpolation beside FINUFFT and ducc0: one core, at equal measured accuracy."""

from functools import partial
from importlib.util import find_spec

import ducc0
import numpy as np

from benchmarks.measure import side_by_side, timed
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.resolution import power_by_frequency
from pylpt_mpi._interpolation.interpolant import Interpolant
from pylpt_mpi._interpolation.stencil import choose_stencil
from pylpt_mpi._parallel.world import World
from support.fields import relative_error

GRID, FIELDS, ACCURACY = 96, 8, 1e-6


def interpolation(options):
    """Eight real fields on 96³, from their modes to as many displaced points, at 1e-6."""
    box = PeriodicBox(2 * np.pi, GRID, World(threads=1))
    rng = np.random.default_rng(1)
    white = box.forward(rng.normal(size=(FIELDS, *box.shape)))
    smooth = white * box.isotropic(lambda k: np.exp(-14 * k / (GRID / 2)))
    moved = box.inverse(smooth[:3])
    grid = np.array(np.broadcast_arrays(*box.coordinates()))
    points = (grid + moved * (0.5 * box.spacing / moved.std())).reshape(3, -1) % box.size
    peers = {"ducc0": _with_ducc0}
    if find_spec("finufft"):
        peers["FINUFFT"] = _with_finufft
    else:
        yield "FINUFFT is skipped: pip install '.[benchmark]'."
    for name, modes in (("a resolved flow", smooth), ("white noise", white)):
        yield f"{name}: {_compare(box, modes, points, peers, options)}"


def _compare(box, modes, points, peers, options):
    def ours():
        power = power_by_frequency(box, modes)
        return Interpolant(box, modes, choose_stencil(power / power.sum(), ACCURACY)).at(points)[0]

    # The libraries transform complex fields, so each of theirs holds two of ours.
    fields = box.inverse(modes)
    pairs = np.fft.fftn(fields[::2] + 1j * fields[1::2], axes=(1, 2, 3), norm="forward")
    truth = _unpack(_with_ducc0(pairs, points, 1e-12))
    errors = {"pylpt_mpi": (error := relative_error(ours(), truth))}
    works = [ours]
    for name, peer in peers.items():
        # The loosest setting that is as accurate as ours, or within a factor of two of it.
        for epsilon in error * 2.0 ** np.arange(6, -4, -1):
            errors[name] = relative_error(_unpack(peer(pairs, points, epsilon)), truth)
            if errors[name] < 2 * error:
                break
        works.append(partial(peer, pairs, points, epsilon))
    costs = side_by_side([partial(timed, work) for work in works], options)
    return "; ".join(
        f"{name} {cost.seconds:.2f} s at {errors[name]:.1e} ({cost.seconds / costs[0].seconds:.1f})"
        for name, cost in zip(errors, costs, strict=True)
    )


def _with_ducc0(pairs, points, epsilon):
    plan = ducc0.nufft.plan(
        nu2u=False,
        coord=np.ascontiguousarray(points.T),
        grid_shape=pairs.shape[1:],
        epsilon=epsilon,
        nthreads=1,
        fft_order=True,
    )
    return [plan.u2nu(grid=pair, forward=False) for pair in pairs]


def _with_finufft(pairs, points, epsilon):
    import finufft

    return finufft.nufft3d2(*points, pairs, eps=epsilon, isign=1, modeord=1, nthreads=1)


def _unpack(pairs):
    return np.array([part for pair in pairs for part in (pair.real, pair.imag)])
