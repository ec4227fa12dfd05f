"""How much the density magnifies an error in the displacement.

With F = 1 + ∇Ψ, J = det F and ρ = 1 + δ = (1 + δ0) / J, a small change D in Ψ changes the density
by -ρ tr(F⁻¹ ∇D). Means over the Eulerian volume are those over the elements, weighted by J.

The change also moves the density's peaks. At a peak that opposes the term above, and is smaller.

The error model multiplies each error in Ψ by these factors to get that in δ. They are near 1 in a
weak flow, and grow without bound towards a caustic.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._compiled.kernel import kernel
from pylpt_mpi._compiled.lanes import fill, greater, lane, load, total
from pylpt_mpi._fft.transform import Component, Tile
from pylpt_mpi._fields.box import PeriodicBox
from pylpt_mpi._fields.matrices import add_cofactors, contract, uniform
from pylpt_mpi._lpt.gradients import GENERAL, entries, gradient_components
from pylpt_mpi._lpt.jacobian import load_gradient

# Single precision knows J to a tenth of this.
_LEAST_JACOBIAN = 1e-6


@dataclass(frozen=True)
class Sensitivity:
    """The factors by which a flow magnifies errors. The defaults magnify nothing.

    `contrast` is the rms of δ. Each `to_` is the rms error in δ that a unit error causes:

    - `to_change`: an rms error in ∇Ψ, shaped like the change D that was tried.
    - `to_strain`, `to_volume`: an rms error in ∇Ψ, and in J, spread evenly.
    - `to_peak`: a relative error in the greatest ρ, if it falls as ρ around there.

    `of_velocity` is the factor by which voids add to the velocity's error, since their elements
    fill more of the volume. `fourth` is the mean of ρ⁴ over the volume, and `fourth_at_most` the
    most that it could be at the points of a grid.
    """

    contrast: float = 1.0
    to_change: float = 1.0
    to_strain: float = 1.0
    to_volume: float = 1.0
    to_peak: float = 0.0
    of_velocity: float = 1.0
    fourth: float = 1.0
    fourth_at_most: float = 1.0

    def at_points(self, fourth: float | None = None) -> "Sensitivity":
        """At the points of a grid that has this mean of ρ⁴, or else at worst.

        A peak may be narrower than a cell, and a point on it then has more than its share of the
        volume's error. That error grows no faster than ρ². If the points miss the peak, only what
        was the peak's own is lowered.
        """
        at_peak = math.sqrt((fourth or max(self.fourth_at_most, self.fourth)) / self.fourth)
        factor = max(at_peak, 1.0)
        return replace(
            self,
            to_change=factor * self.to_change,
            to_strain=factor * self.to_strain,
            to_volume=factor * self.to_volume,
            to_peak=at_peak * self.to_peak,
        )


def sensitivity(
    box: PeriodicBox, displacement: Array, change: Array, mass_excess: Array, grid: int
) -> Sensitivity:
    """From the modes of Ψ, D and Jδ = δ0 - (J - 1), for an output on this `grid`. Collective."""
    compiled = _add_up_responses.compiled(box.world)

    def visit(_: Tile, points: Array, __: Array) -> Array:
        sums = np.zeros(9)
        compiled(points.reshape(-1, *points.shape[2:]), sums)
        return sums

    components = []
    for field in (displacement, change):
        distinct = gradient_components(box, field, "F")
        components += [distinct[entry] for entry in entries(field)]
    components.append(Component(box.transform.to_planes(mass_excess, None, "F")))
    found = np.array([np.zeros(9), *box.transform.sweep(components, visit, 0, "F")[1]])
    means = box.world.sum(found[:, :-1].sum(axis=0)) / box.grid**3
    variance, changed, strain, strain_by_volume = means[:4].tolist()
    to_strain, to_volume, fourth, fourth_by_element = np.maximum(1 + means[4:], 1).tolist()
    densest = float(box.world.max(found[:, -1].max()))
    return Sensitivity(
        contrast=math.sqrt(variance),
        to_change=math.sqrt(changed / strain if strain else to_strain),
        to_strain=math.sqrt(to_strain),
        to_volume=math.sqrt(to_volume),
        to_peak=math.sqrt(fourth) / densest,
        of_velocity=math.sqrt(max(strain_by_volume / strain, 1)) if strain else 1.0,
        fourth=fourth,
        # Every dense element lands on a point; or a whole line of points has the peak's density.
        fourth_at_most=min(fourth_by_element, fourth + densest**4 / grid**2),
    )


@kernel("void(f4[:, :, ::1], f8[::1])")
def _add_up_responses(points: Array, sums: Array) -> None:
    """`points` [row, entry, z] has ∇Ψ, ∇D and Jδ. The last of the `sums` is the greatest ρ.

    What is 1 in a fluid at rest is summed less 1, so that the padding of a row adds nothing.
    """
    rows, entries, width = points.shape
    zero = densest = fill(points, 0.0)
    for row in range(rows):
        variance = changed = strain = by_volume = evenly = of_volume = fourth = by_element = zero
        for z in range(0, width, 16):
            at = entries * row * width + z
            a = load_gradient(points, at, GENERAL)
            d = load_gradient(points, at + 9 * width, GENERAL)
            f = (a[0] + 1, a[1], a[2], a[3], a[4] + 1, a[5], a[6], a[7], a[8] + 1)
            cofactors = add_cofactors(uniform(zero), f, f)
            volume = f[0] * cofactors[0] + f[1] * cofactors[1] + f[2] * cofactors[2]
            volume = greater(volume, _LEAST_JACOBIAN)
            delta = load(points, at + 18 * width) / volume
            squared = (delta + 1) * (delta + 1)
            response, in_volume, size = squared / volume, contract(cofactors, d), contract(d, d)
            variance = variance + volume * delta * delta
            changed = changed + response * in_volume * in_volume
            strain, by_volume = strain + size, by_volume + volume * size
            evenly = evenly + (response * contract(cofactors, cofactors) / 3 - 1)
            of_volume = of_volume + (response - 1)
            fourth = fourth + (volume * squared * squared - 1)
            by_element = by_element + (squared * squared - 1)
            densest = greater(densest, delta + 1)
        of_row = (variance, changed, strain, by_volume, evenly, of_volume, fourth, by_element)
        for i in range(8):
            sums[i] += total(of_row[i])
    for i in range(16):
        sums[8] = max(sums[8], lane(densest, i))
