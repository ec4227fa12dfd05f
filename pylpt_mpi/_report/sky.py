"""The report's pictures of a light cone: the sky, a wedge, and the convergence's spectrum."""

import math
from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter

from pylpt_mpi._arrays import Array
from pylpt_mpi._errors import InputError
from pylpt_mpi._formats.hdf5 import open_hdf5
from pylpt_mpi._formats.native.lightcone import cone_files_in
from pylpt_mpi._lightcone.maps import UNSEEN, healpix
from pylpt_mpi._parallel.thread_pool import chunks
from pylpt_mpi._report.figures import WIDTH, data_uri
from pylpt_mpi._report.markup import figure, section

# A finer map is averaged down to this as it is read, so that none is held whole.
_MOST_NSIDE, _AT_ONCE = 512, 1 << 20
_POINTS_ACROSS, _BANDS = 720, 24
# The wedge's thickness, over the cone's depth; and the objects that its smoothing averages.
_THICKNESS, _SMOOTHED_OVER = 0.03, 12


def cone_section(directory: Path) -> Markup:
    """Nothing, if the directory has no cone."""
    with suppress(InputError):
        files, pictures = cone_files_in(directory), []
        if "maps" in files:
            with open_hdf5(files["maps"]) as file:
                pictures += _of_maps(file)
        with open_hdf5(files.get("particles") or files.get("haloes") or files["maps"]) as file:
            caption = "A thin slice through the observer, with the cap's axis to the right."
            if "delta" in file:
                caption += ' For finer detail than the shells, add "particles" to lightcone.write.'
            pictures.insert(1, figure(_wedge_picture(file), "A wedge of the cone", caption))
        return section("Light cone", *pictures)
    return Markup()


def _of_maps(file: h5py.File) -> list[Markup]:
    edges, sources = file["z_edges"][...], file["z_sources"][...]
    skies = {f"δ, from z = {edges[-2]:g} to {edges[-1]:g}": _coarse(file["delta"], len(edges) - 2)}
    if sources.size:
        farthest = int(sources.argmax())
        kappa = skies[f"κ, for sources at z = {sources.max():g}"] = _coarse(file["kappa"], farthest)
    pictures = [figure(_sky_picture(skies), "The sky", "In Mollweide's projection, with z up.")]
    if sources.size and np.isfinite(kappa).any():
        picture = _spectrum_picture(kappa, float(file["kappa_trusted_ell"][farthest]))
        caption = "Nothing is corrected for, except the share of the sky that a cap has."
        pictures.append(figure(picture, "The convergence's angular spectrum", caption))
    return pictures


def _coarse(maps: h5py.Dataset, row: int) -> Array:
    """With NaN where it was not seen."""
    nside = math.isqrt(maps.shape[1] // 12)
    own, coarse = healpix(nside), healpix(min(nside, _MOST_NSIDE))
    sky = np.zeros(coarse.npix())
    for part in chunks(own.npix(), _AT_ONCE):
        values = maps[row, part] * (coarse.npix() / own.npix())
        values[maps[row, part] < UNSEEN / 2] = math.nan
        np.add.at(sky, coarse.vec2pix(own.pix2vec(np.arange(part.start, part.stop))), values)
    return sky


def _sky_picture(skies: dict[str, Array]) -> str:
    picture = Figure(figsize=(WIDTH, 3.6 if len(skies) > 1 else 5.5))
    longitude = np.linspace(-math.pi, math.pi, _POINTS_ACROSS)
    latitude = longitude[::2] / 2
    angles = np.stack(
        np.broadcast_arrays(math.pi / 2 - latitude[:, None], longitude % math.tau), -1
    )
    for n, (title, sky) in enumerate(skies.items(), 1):
        axes = picture.add_subplot(1, len(skies), n, projection="mollweide")
        shown = sky[healpix(math.isqrt(len(sky) // 12)).ang2pix(angles)]
        _show(axes, longitude, latitude, shown)
        axes.set(title=title, xticks=[], yticks=[])
    return data_uri(picture, "webp")


def _wedge_picture(file: h5py.File) -> str:
    axis = file.attrs["cap_direction"] / np.linalg.norm(file.attrs["cap_direction"])
    across = np.cross(axis, np.eye(3)[np.abs(axis).argmin()])
    plane = np.array([axis, across / np.linalg.norm(across)])
    picture = Figure(figsize=(WIDTH / 1.4, 6.5))
    axes = picture.add_subplot(aspect="equal", xlabel="Mpc/h", ylabel="Mpc/h")
    x, y, shown, label = (_through_shells if "delta" in file else _through_list)(file, plane)
    _show(axes, x, y, shown, label)
    return data_uri(picture, "webp")


def _through_shells(file: h5py.File, plane: Array) -> tuple[Array, Array, Array, str]:
    angles = np.radians(file.attrs["cap_radius"]) * np.linspace(-1, 1, _POINTS_ACROSS + 1)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    pixels = healpix(int(file.attrs["nside"])).vec2pix((circle[1:] + circle[:-1]) @ plane)
    wanted, order = np.unique(pixels, return_inverse=True)
    delta = file["delta"][:, wanted][:, order]
    x, y = circle.T[:, None] * file["distance_edges"][...][:, None]
    return x, y, np.where(delta < UNSEEN / 2, math.nan, delta), "δ"


def _through_list(file: h5py.File, plane: Array) -> tuple[Array, Array, Array, str]:
    (near, far), positions = file.attrs["distance_edges"][[0, -1]], file["position"]
    bins, counts = np.linspace(-far, far, _POINTS_ACROSS // 2), np.zeros(())
    for part in chunks(max(len(positions), 1), _AT_ONCE):
        some = positions[part]
        some = some[np.abs(some @ np.cross(*plane)) < _THICKNESS * far / 2]
        counts = counts + np.histogramdd(some @ plane.T, (bins, bins))[0].T
    x, y = np.meshgrid(*[(bins[1:] + bins[:-1]) / 2] * 2)
    is_in = np.abs(np.hypot(x, y) - (far + near) / 2) < (far - near) / 2
    is_in &= np.abs(np.arctan2(y, x)) <= np.radians(file.attrs["cap_radius"])
    mean = max(counts.sum(), 1) / max(is_in.sum(), 1)
    smooth = gaussian_filter(counts, math.sqrt(_SMOOTHED_OVER / mean / (4 * math.pi)))
    return bins, bins, np.where(is_in, smooth / mean, math.nan), "number density, over its mean"


def _show(axes: Axes, x: Array, y: Array, values: Array, label: str = "") -> None:
    seen = values[np.isfinite(values)]
    low, high = np.percentile(seen, (0.5, 99.5)) if seen.size else (0, 1)
    image = axes.pcolormesh(x, y, values, cmap="magma", vmin=low, vmax=high, rasterized=True)
    axes.figure.colorbar(image, ax=axes, shrink=0.6, label=label)


def angular_power(sky: Array) -> Array:
    """C_l = Σ_m |a_lm|² / (2l + 1) up to l = 2 nside, over the share of the sky that is not NaN."""
    from ducc0.sht import adjoint_synthesis

    nside, is_seen = math.isqrt(len(sky) // 12), np.isfinite(sky)
    rings: Any = healpix(nside).sht_info()
    values = np.where(is_seen, sky - sky[is_seen].mean(), 0.0) * 4 * math.pi / len(sky)
    modes = adjoint_synthesis(map=values[None], lmax=2 * nside, spin=0, **rings)[0]
    m, ell = np.triu_indices(2 * nside + 1)
    sums = np.bincount(ell, np.abs(modes) ** 2 * (1 + (m > 0)))
    return np.asarray(sums / (2 * np.arange(len(sums)) + 1) / is_seen.mean())


def _spectrum_picture(kappa: Array, trusted: float) -> str:
    power = angular_power(kappa)
    ell = np.arange(len(power))
    starts = np.unique(np.geomspace(2, len(power), _BANDS).astype(int)[:-1])
    modes, centres, bands = (
        np.add.reduceat((2 * ell + 1) * x, starts) for x in (1, ell, ell * (ell + 1) * power)
    )
    picture = Figure(figsize=(WIDTH / 1.5, 3.4))
    axes = picture.add_subplot(xlabel="$l$", ylabel=r"$l (l + 1) C_l^{κκ} / 2π$")
    axes.loglog(centres / modes, bands / modes / math.tau, "o-", markersize=3)
    if 0 < trusted < len(power):
        axes.axvspan(trusted, len(power), color="0.9", label="not trusted")
        axes.legend()
    return data_uri(picture, "png")
