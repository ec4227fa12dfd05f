"""Gaussian random fields in which each mode is a hash of the seed and its own wave vector.

This is the default generator. The hash gives two uniform numbers u₁ and u₂ in [0, 1), and the mode
is

    δ(k) = amplitude(|k|) √(-ln(1 - u₁)) exp(2πi u₂)

whose real and imaginary parts are Gaussian (Box & Muller 1958). The hash is two rounds of
SplitMix64's mixing function, with keys that are made from the seed.

No mode depends on another. So a seed gives one field on any ranks, and a finer grid only adds
modes.
"""

import hashlib
import math
from collections.abc import Callable

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._compiled.kernel import inlined, kernel
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._initial.checks import require_seed
from pylpt_mpi._parallel.thread_pool import chunks

_WAVE_BITS = 21  # three waves and the choice of modulus or phase fill a 64-bit counter
_WAVE_MASK = (1 << _WAVE_BITS) - 1
_BATCH = 1 << 16
_SECTORS = 1024
_TABLE = "Tuple((f8[::1], i8[::1], i8[:, ::1]))"


def gaussian_modes(
    box: PeriodicBox,
    amplitude: Callable[[Array], Array],
    seed: int,
    *,
    stream: int = 0,
    fixed_amplitude: bool = False,
) -> Array:
    """The modes of a real field of zero mean, whose rms moduli are `amplitude(|k|)`. Collective.

    The streams of one seed are independent fields. With `fixed_amplitude` each modulus is its rms,
    and the phases are unchanged.
    """
    with box.world.together():
        keys = _keys(seed, stream)
        table, by_x, by_yz = _tabulated(box, amplitude)
    draw = _draw.compiled(box.world)
    x, y, z = (waves.astype(np.int64) for waves in box.waves)
    sectors = np.exp(2j * np.pi / _SECTORS * np.arange(_SECTORS))
    modes = np.empty(box.modes_shape, complex)

    def fill(kx: slice) -> None:
        amplitudes = table, by_x[kx], by_yz
        draw(modes[kx], x[kx], y, z, box.grid // 2, amplitudes, sectors, keys, fixed_amplitude)

    with box.world.stopwatch.timing("kernels"):
        box.world.thread_pool.map(fill, chunks(box.grid, _BATCH // modes[0].size))
    return modes


def colour(box: PeriodicBox, modes: Array, amplitude: Callable[[Array], Array]) -> None:
    """Multiply white noise by `amplitude(|k|)`, in place, and drop its mean. Collective."""
    with box.world.together():
        table, by_x, by_yz = _tabulated(box, amplitude)

    def multiply(part: tuple[int, int]) -> None:
        for i in range(*part):
            # Only Nyquist modes lie past the table's end, and they are zero.
            modes[i] *= table.take(by_x[i] + by_yz, mode="clip")

    box.over_kx(multiply)


def _keys(seed: int, stream: int) -> Array:
    require_seed(seed)
    digest = hashlib.blake2b(f"{int(seed)} {stream}".encode(), digest_size=16).digest()
    return np.frombuffer(digest, "<u8").astype(np.uint64)


def _tabulated(box: PeriodicBox, function: Callable[[Array], Array]) -> tuple[Array, Array, Array]:
    """A function of |k| that is `table[by_x[i] + by_yz[j, m]]` at mode [i, j, m]; 0 at k = 0.

    The table has every whole value of (|k| / fundamental)² on the grid. On many ranks that would
    outgrow the block, and it has instead each |kx| with each of the block's values of ky² + kz².
    """
    x, y, z = (np.abs(waves).astype(np.int64) for waves in box.waves)
    half, across = box.grid // 2, y[:, None] ** 2 + z**2
    rings, ring_of = np.unique(across, return_inverse=True)
    largest = 3 * (half - 1) ** 2
    if largest < half * rings.size:
        table, by_x, by_yz = np.arange(largest + 1.0), x**2, across
    else:
        table = np.add.outer(np.arange(float(half)) ** 2, rings).ravel()
        table[table > largest] = 0
        by_x, by_yz = x * rings.size, ring_of.reshape(across.shape)
    for part in chunks(table.size, _BATCH):
        squared = table[part]
        if (nonzero := squared > 0).any():
            squared[nonzero] = function(box.fundamental * np.sqrt(squared[nonzero]))
    return table, by_x, by_yz


@inlined
def _mix(bits: np.uint64) -> np.uint64:
    """SplitMix64's bijection, in which every bit of the input reaches every bit of the output."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def _uniform(counter: int, keys: Array) -> float:
    """A number in [0, 1). The second key keeps two seeds from being one sequence, shifted."""
    bits = _mix(_mix(np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15) + keys[0]) ^ keys[1])
    return float(np.int64(bits >> np.uint64(11))) * 2.0**-53


@inlined
def _phase(turns: float, sectors: Array) -> complex:
    """exp(2πi turns) to round-off, from a table and a series: sin and cos would take longer."""
    sector = int(turns * _SECTORS)
    angle = 2 * math.pi * (turns - sector / _SECTORS)
    square = angle * angle
    cosine = 1 - square * (1 / 2 - square * (1 / 24))
    sine = angle * (1 - square * (1 / 6 - square * (1 / 120)))
    return complex(sectors[sector] * complex(cosine, sine))


@kernel(f"void(c16[:, :, ::1], i8[::1], i8[::1], i8[::1], i8, {_TABLE}, c16[::1], u8[::1], b1)")
def _draw(
    modes: Array,
    waves_x: Array,
    waves_y: Array,
    waves_z: Array,
    nyquist: int,
    amplitudes: tuple[Array, Array, Array],
    sectors: Array,
    keys: Array,
    fixed: bool,
) -> None:
    table, by_x, by_yz = amplitudes
    for i, x in enumerate(waves_x):
        for j, y in enumerate(waves_y):
            if x == -nyquist or y == -nyquist:
                modes[i, j] = 0
                continue
            for m, z in enumerate(waves_z):
                # Half of the plane kz = 0 is the conjugate of the other half.
                sign = -1 if z == 0 and (y < 0 or (y == 0 and x < 0)) else 1
                row = (sign * x & _WAVE_MASK) << _WAVE_BITS | (sign * y & _WAVE_MASK)
                counter = (row << _WAVE_BITS | z) << 1
                modulus = table[by_x[i] + by_yz[j, m]]
                if not fixed:
                    modulus *= math.sqrt(-math.log(1 - _uniform(counter | 1, keys)))
                phase = _phase(_uniform(counter, keys), sectors)
                modes[i, j, m] = complex(modulus * phase.real, sign * modulus * phase.imag)
