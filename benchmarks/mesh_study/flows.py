"""The study's starts: cosmological spectra, other spectra, a few waves, and general flows."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

import pylpt_mpi as lpt

from .. import ROOT
from ..error_study import draws
from ..error_study.draws import log_uniform, pick
from ..error_study.problem import box


@dataclass(frozen=True)
class Flow:
    """`start` runs to `a`. `padded(grid)` has the same modes on a finer grid.

    For a random field, `fuller(grid)` has the spectrum's modes on that grid too.
    """

    description: str
    start: lpt.Start
    a: float
    padded: Callable[[int], lpt.Start]
    fuller: Callable[[int], lpt.Start] | None = None


def cosmological(rng, grid, cells=(2, 25)):
    """CAMB's spectrum or Eisenstein and Hu's, in cells of so many Mpc/h, up to a = 30."""
    shape = {"h": rng.uniform(0.55, 0.8), "omega_b": 0.045, "n_s": rng.uniform(0.9, 1.05)}
    table = pick(rng, None, ROOT / "examples" / "camb_matterpower.dat")
    sigma8 = pick(rng, rng.uniform(0.7, 0.9), rng.uniform(0.5, 1.6))
    cosmology = replace(_background(rng), sigma8=sigma8, **({} if table else shape))
    keys = pick(rng, {}, {}, {}, {"fixed_amplitude": True}, {"smoothing": rng.uniform(1, 4)})
    size = grid * log_uniform(rng, *cells)
    return _random_field(rng, f"σ8={sigma8:.2f}", cosmology, size, grid, table, _end(rng), keys)


def many_haloes(rng, grid):
    """A realistic box with cells of 0.3 to 4 Mpc/h, at z = 0 to 3."""
    shape = {"h": rng.uniform(0.55, 0.8), "omega_b": 0.045, "n_s": rng.uniform(0.9, 1.05)}
    cosmology = replace(_background(rng), sigma8=rng.uniform(0.65, 1.0), **shape)
    size, a = grid * log_uniform(rng, 0.3, 4), pick(rng, 1.0, 1.0, rng.uniform(0.25, 1))
    return _random_field(rng, f"σ8={cosmology.sigma8:.2f}", cosmology, size, grid, None, a, {})


def other_spectrum(rng, grid):
    """A power law, from k^-2.7 to k, often white noise, and sometimes with a bump or a cut."""
    cosmology, size, a = _background(rng), log_uniform(rng, 30, 1000), _end(rng)
    slope, rms = pick(rng, 0.0, rng.uniform(-2.7, 1), rng.uniform(-2.7, 0)), _rms(rng)
    peak, bump = rng.uniform(1.5, grid / 2), pick(rng, 0, 0, 0, 10)

    def shape(waves):
        return waves**slope * (1 + bump * np.exp(-((waves - peak) ** 2)))

    waves = np.linalg.norm(np.indices((grid - 1,) * 3) - (grid // 2 - 1), axis=0)
    unit = size**3 * (rms / cosmology.growth_factor(a)) ** 2 / shape(waves[waves > 0]).sum()
    cut = pick(rng, {}, {}, {}, {"band_limit": rng.uniform(3, grid / 2 - 1)})

    def power(k):
        return unit * shape(k * size / (2 * np.pi))

    note = f"n={slope:.2f} bump={bump} rms={rms:.2f}"
    return _random_field(rng, note, cosmology, size, grid, power, a, cut)


def few_waves(rng, grid):
    """One to six waves, along the axes or oblique; or one round peak or void."""
    cosmology, size, a = _background(rng), log_uniform(rng, 20, 500), _end(rng)
    q = 2 * np.pi * np.indices((grid,) * 3) / grid
    if (shape := pick(rng, "axes", "axes", "oblique", "oblique", "peak", "void")) == "axes":
        vectors = np.diag(pick(rng, [1, 1, 1], [1, 1, 1], rng.integers(1, 4, 3)))
        vectors = rng.permutation(vectors)[: pick(rng, 1, 2, 3, 3)]
    else:
        vectors = [n for n in rng.integers(-2, 3, (rng.integers(2, 7), 3)) if n.any()]
    if shape in ("peak", "void"):
        delta = np.exp(rng.uniform(1, 4) * np.cos(q).sum(axis=0))
        delta *= rng.uniform(2, 8) / delta.max() * (1 if shape == "peak" else -4)
    else:
        phases = pick(rng, 0, 1) * rng.uniform(0, 2 * np.pi, len(vectors))
        delta = sum(
            rng.uniform(0.6, 1) * np.cos(np.tensordot(n, q, 1) + phase)
            for n, phase in zip(vectors, phases, strict=True)
        )
        delta *= log_uniform(rng, 0.8, 3) / delta.std()
        shape += f"×{len(vectors)}"
    delta = (delta - delta.mean()) / cosmology.growth_factor(a)
    start = lpt.from_linear_field(cosmology, box(size, grid), delta)
    return Flow(shape, start, a, _padded(start.delta, start))


def general_flow(rng, grid):
    """A density and a velocity that need not agree, with eddies and a mean flow."""
    cosmology, size, a = _background(rng), log_uniform(rng, 30, 1000), _end(rng)
    a_start, slope = min(a, 2) * log_uniform(rng, 0.02, 0.15), rng.uniform(-3, -0.5)
    waves = np.array(np.meshgrid(*[np.fft.fftfreq(grid, 1 / grid)] * 3, indexing="ij"))
    squared, highest = np.sum(waves**2, axis=0), pick(rng, 2, 4, grid / 2 - 1, grid / 2 - 1)
    kept = (squared > 0) & (np.abs(waves).max(axis=0) <= highest)
    squared = np.maximum(squared, 1)
    noise = np.fft.fftn(rng.normal(size=(5, grid, grid, grid)), axes=(1, 2, 3))
    noise *= kept * squared ** (slope / 4)
    growth = cosmology.growth_factor(a_start) / cosmology.growth_factor(a)
    noise *= min(_rms(rng) * growth, 0.2) / np.fft.ifftn(noise[0]).real.std()
    weight, infall = pick(rng, (1, 1), (1, 0), (0, 1), (1, -0.5), (1, 2))
    stray, curl, drift = pick(rng, 0, 0, 1), pick(rng, 0, 0.5, 2), pick(rng, 0, 0, 0.2)
    rate = waves * (infall * noise[0] + stray * noise[1]) + curl * np.cross(
        waves, noise[2:], axis=0
    )
    rate = np.fft.ifftn(1j * rate / squared, axes=(1, 2, 3)).real / (2 * np.pi)
    rate += drift * rng.normal(size=(3, 1, 1, 1))
    delta = weight * np.fft.ifftn(noise[0]).real
    velocity = rate * size * a_start * cosmology.hubble(a_start)

    def padded(points):
        return lpt.from_fields(cosmology, box(size, points), delta, velocity, a=a_start)

    note = f"n={slope:.1f} up to {highest:g}, δ×{weight} θ×{infall}+{stray} curl={curl} ⟨v⟩={drift}"
    return Flow(f"{note} from a={a_start:.3f}", padded(grid), a, padded)


def _random_field(rng, note, cosmology, size, grid, spectrum, a, keys):
    """One in six starts as a fluid, from the Zel'dovich approximation."""
    keys = keys | {"seed": int(rng.integers(1 << 30))}
    a_start = 0.02 * min(a, 1) if rng.random() < 1 / 6 else None

    def fuller(points, a=a_start):
        return lpt.from_spectrum(cosmology, box(size, points), spectrum, a=a, **keys)

    start = fuller(grid)
    note = " ".join([note, *keys.keys() - {"seed"}, *["as a fluid"] * bool(a_start)])
    # With more modes, a fluid's density could be negative.
    has_more = not (a_start or keys.keys() & {"band_limit", "smoothing"})
    padded = _padded(fuller(grid, None).delta, start)
    return Flow(note, start, a, padded, fuller if has_more else None)


def _padded(linear, start):
    return lambda points: lpt.from_linear_field(
        start.cosmology, box(start.box.size, points), linear, a=start.a or None
    )


def _background(rng):
    if rng.random() < 0.1:
        omega_m = rng.uniform(0.2, 0.5)
        return lpt.Cosmology(omega_m, omega_k=pick(rng, 1 - omega_m, -0.1))
    return draws.usual_cosmology(rng, radiation=False)


def _end(rng):
    return pick(rng, 1.0, 1.0, 1.0, rng.uniform(0.3, 1), rng.uniform(1, 4), log_uniform(rng, 2, 30))


def _rms(rng):
    """Of the linear δ on the grid, at the end."""
    return log_uniform(rng, 0.7, 5)
