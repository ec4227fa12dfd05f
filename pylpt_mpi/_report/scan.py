"""What the report shows of one output, from one pass over its planes.

Besides a plane, this keeps a coarse cube of modes and a few sheets of constant z, so its memory
grows as the grid's square at most.
"""

from dataclasses import dataclass

import numpy as np

from pylpt_mpi._analysis.one_point import Distribution, density_edges, histogram
from pylpt_mpi._analysis.redshift_space import multipoles
from pylpt_mpi._analysis.spectra import Shells
from pylpt_mpi._arrays import Array
from pylpt_mpi._errors import InputError
from pylpt_mpi._parallel.stopwatch import Stopwatch
from pylpt_mpi._parallel.thread_pool import chunks
from pylpt_mpi._parallel.world import Group
from pylpt_mpi._report.planes import OutputFile, Plane

_COARSE_GRID = 128
_SAMPLED_POINTS = 2**18
_BATCH_PLANES = 16
_PDF_BINS = 48


@dataclass(frozen=True)
class Slices:
    """δ, θ and |ω| [x, y] through the middle of the box."""

    delta: Array
    theta: Array
    vorticity: Array


@dataclass(frozen=True)
class Scan:
    """An output's spectrum and the PDF of its density.

    The spectrum is of the modes of a cube of `coarse_grid`, and the PDF of so many `sheets`.
    """

    k: Array
    power: Array
    distribution: Distribution
    coarse_grid: int
    sheets: int


def scan(source: OutputFile) -> tuple[Slices, Scan]:
    """Read an output once, for its slices, its spectrum and its PDF.

    For particles the slices are Lagrangian, and the spectrum is that of δ0 - ∇·Ψ.
    """
    cube, sheets = _CoarseCube(source), _Sheets(source)
    for batch in chunks(source.grid, _BATCH_PLANES):
        for x in range(batch.start, batch.stop):
            plane = source.plane(x)
            cube.add(x, plane)
            sheets.add(x, plane)
        cube.flush()
    delta, volume, flow_gradient = sheets.flow()
    if not (np.isfinite(cube.modes).all() and np.isfinite(flow_gradient).all()):
        raise InputError(f"{source.name} has a NaN or an infinity.")

    shown = flow_gradient[:, :, 0]
    spin = np.array([shown[..., j, i] - shown[..., i, j] for i, j in ((1, 2), (2, 0), (0, 1))])
    slices = Slices(delta[..., 0], np.einsum("...ii", shown), np.linalg.norm(spin, axis=0))
    shells = Shells(source.size, cube.waves, Group(None, Stopwatch()))
    edges = density_edges(delta.min(), delta.max(), _PDF_BINS)
    distribution = Distribution(edges, histogram(edges, delta, volume), volume.sum())
    power = shells.power(cube.modes, cube.modes)
    return slices, Scan(shells.k, power, distribution, cube.grid, sheets.count)


def seen_multipoles(source: OutputFile) -> Array | None:
    """k, P_0 and P_2 by the usual estimator, if the output has a density in redshift space."""
    if source.redshift_space is None or source.lagrangian:
        return None
    cube = _CoarseCube(source)
    for batch in chunks(source.grid, _BATCH_PLANES):
        for x in range(batch.start, batch.stop):
            cube.add(x, Plane(source.redshift_space(x), np.empty(0)))
        cube.flush()
    shells = Shells(source.size, cube.waves, Group(None, Stopwatch()))
    return np.array([shells.k, *multipoles(shells, None, cube.modes).plain[:2]])


class _CoarseCube:
    """The density's modes on large scales, exactly, by a direct transform along x."""

    def __init__(self, source: OutputFile) -> None:
        self.grid = min(source.grid, _COARSE_GRID)
        half = self.grid // 2
        signed = np.r_[:half, -half:0]
        self.waves = (signed, signed, np.arange(half))
        self.modes = np.zeros((self.grid, self.grid, half), complex)
        self._points = source.grid
        self._gradient = [2j * np.pi / source.size * waves for waves in self.waves]
        self._pending: list[tuple[Array, Array]] = []

    def add(self, x: int, plane: Plane) -> None:
        phase = np.exp(-2j * np.pi * x / self._points * self.waves[0]) / self._points
        in_plane = self._transform(plane.delta)
        if plane.displacement is not None:
            d_x, d_y, d_z = self._gradient
            psi = self._transform(plane.displacement)
            in_plane -= d_y[:, None] * psi[1] + d_z * psi[2]
            self._pending.append((-d_x * phase, psi[0]))
        self._pending.append((phase, in_plane))

    def flush(self) -> None:
        """Add the waiting planes to the modes, in one product of matrices."""
        phases, planes = map(np.array, zip(*self._pending, strict=True))
        self.modes += np.tensordot(phases, planes, (0, 0))
        self._pending.clear()

    def _transform(self, values: Array) -> Array:
        rows = np.fft.rfft(values, norm="forward")[..., : self.grid // 2]
        return np.fft.fft(rows, axis=-2, norm="forward")[..., self.waves[1], :]


class _Sheets:
    """The fields [x, y, sheet] on evenly spaced sheets of constant z, the first in the middle."""

    def __init__(self, source: OutputFile) -> None:
        grid, self._size = source.grid, source.size
        self.count = min(max(_SAMPLED_POINTS // grid**2, 1), grid)
        self._z = (grid // 2 + np.arange(self.count) * grid // self.count) % grid
        self._slope = self._derivative(np.eye(grid), 1)[:, self._z]
        self._delta = np.empty((grid, grid, self.count))
        # The flow, then for particles the displacement: the values, and their derivatives in z.
        self._vectors = np.empty((1 + source.lagrangian, 2, 3, *self._delta.shape))

    def add(self, x: int, plane: Plane) -> None:
        self._delta[x] = plane.delta[:, self._z]
        vectors = [vector for vector in (plane.flow, plane.displacement) if vector is not None]
        for (values, slopes), vector in zip(self._vectors, vectors, strict=True):
            values[:, x], slopes[:, x] = vector[..., self._z], vector @ self._slope

    def flow(self) -> tuple[Array, Array, Array]:
        """Each point's δ, its volume, and the flow's gradient [..., i, j] = ∂u_i/∂x_j there."""
        gradient, *strain = (self._gradient(*vector) for vector in self._vectors)
        if not strain:
            return self._delta, np.ones_like(self._delta), gradient
        jacobian = strain[0] + np.eye(3)
        volume = np.abs(np.linalg.det(jacobian))
        return (1 + self._delta) / volume - 1, volume, gradient @ np.linalg.inv(jacobian)

    def _gradient(self, values: Array, slopes: Array) -> Array:
        columns = self._derivative(values, 1), self._derivative(values, 2), slopes
        return np.moveaxis(np.stack(columns, axis=-1), 0, -2)

    def _derivative(self, values: Array, axis: int) -> Array:
        modes = np.fft.rfft(np.moveaxis(values, axis, -1))
        modes *= 2j * np.pi / self._size * np.arange(modes.shape[-1])
        return np.moveaxis(np.fft.irfft(modes), -1, axis)
