"""The nonlinear sources of one order, point by point: one pass over the lower orders' gradients.

With A = ∇Ψ, H = 𝒯A - βA/2 and [.]_n the part of order n (the paper's section 2.6):

    (𝒯 - β) div Ψ_n = [(Aᵀ - tr A) : H - cof A : H - (β/2) det A]_n
    𝒯 (curl Ψ_n)_i  = [ε_ijk A_lj H_lk]_n

Here A : B = Σ A_ij B_ij, and cof A is the matrix of cofactors. The kernel first sums each lower
order's terms into its A and H at one time, and only then multiplies. So the number of products
depends on the order, and not on the terms.
"""

import numpy as np

from pylpt_mpi._arrays import Array
from pylpt_mpi._compiled.kernel import inlined, kernel
from pylpt_mpi._compiled.lanes import (
    LANE_BYTES,
    Lanes,
    fill,
    greater,
    lane,
    lesser,
    load,
    load_address,
    load_shorts,
    prefetch,
    row_at,
    stack,
    store,
)
from pylpt_mpi._compiled.slots import get, put
from pylpt_mpi._fields.matrices import Matrix, add_cofactors, contract, uniform

# Below this J, the density's response to an error is taken to grow no further.
_LEAST_SURVEYED_JACOBIAN = 0.02
# In a term's addresses, that of its scales follows its nine entries.
_SCALES = 9

Row = tuple[Lanes, Lanes, Lanes]


@kernel(
    "UniTuple(f8, 3)(i8[:, ::1], i8[::1], i8, i8, i8[::1], {real}[:, :, ::1], {real}[::1],"
    " {real}[::1], {real}[:, ::1], {real}[:, ::1], {real}[:, :, ::1])"
)
def add_up_sources(
    addresses: Array,
    row_bytes: Array,
    base: int,
    first_row: int,
    first_term: Array,
    weights: Array,
    gravity: Array,
    probe_weights: Array,
    div_mix: Array,
    curl_mix: Array,
    out: Array,
) -> tuple[float, float, float]:
    """Fill out [row, channel, z] with mixtures of the sources at a few times, the nodes.

    Entry e of a term's gradient, in row r, starts at the address base + addresses[term, e] +
    (first_row + r) row_bytes[term]. If it is packed, the address of its rows' scales follows those
    of its entries, and otherwise 0. Order m + 1 has the terms from first_term[m] to first_term[m +
    1], and weights is [node, term, T or 𝒯T]. The channels are the rows of div_mix [row, node], then
    three for each row of curl_mix.

    Returns diagnostics of the flow that probe_weights give: Σ S², Σ S² (∂δ/∂A)², and the least J.
    """
    count = LANE_BYTES // out.itemsize
    rows, channels, width = out.shape
    orders = len(first_term) - 1
    zero = fill(out, 0.0)
    plain, weighted, least = zero, zero, fill(out, 1.0)
    series = stack(out.dtype, ((2 * orders + 1) * 9 * count,))
    sources, probed = stack(out.dtype, (4 * len(gravity) * count,)), 2 * orders
    for row in range(first_row, first_row + rows):
        for z in range(0, width, count):
            clear(series, probed)
            for node in range(len(gravity)):
                terms = addresses, row_bytes, first_term, weights[node]
                probe = probed if node == 0 else 0
                sum_orders(series, terms, (base, row, z), gravity[node], probe_weights, probe)
                at_node = _sources(series, orders, gravity[node])
                for part in range(4):
                    store(sources, (4 * node + part) * count, at_node[part])

            start = (row - first_row) * channels * width + z
            for channel in range(channels):
                store(out, start + channel * width, _mix(sources, div_mix, curl_mix, channel))
            jacobian, response = _density_response(
                row_of(series, probed, 0) + row_of(series, probed, 1) + row_of(series, probed, 2)
            )
            first = load(out, start)
            plain, weighted = plain + first * first, weighted + first * first * response
            least = lesser(least, jacobian)

    totals = (0.0, 0.0, 1.0)
    for i in range(count):
        lowest = min(totals[2], lane(least, i))
        totals = (totals[0] + lane(plain, i), totals[1] + lane(weighted, i), lowest)
    return totals


@inlined
def sum_orders(
    series: Array,
    terms: tuple[Array, Array, Array, Array],
    point: tuple[int, int, int],
    beta: float,
    probe_weights: Array,
    probed: int,
) -> None:
    """Set A and H of each order at one node. Add to the probe too, if its slot is not 0."""
    (addresses, row_bytes, first_term, weights), (base, row, z) = terms, point
    for order in range(len(first_term) - 1):
        if first_term[order] == first_term[order + 1]:
            clear(series, 2 * order)
            clear(series, 2 * order + 1)
        for term in range(first_term[order], first_term[order + 1]):
            to_a = weights[term, 0]
            factors = to_a, weights[term, 1] - beta * to_a / 2, probe_weights[term if probed else 0]
            place = base + row * row_bytes[term], row, z, row_bytes[term]
            is_first = term == first_term[order]
            _add_term(series, (2 * order, probed), is_first, addresses[term], place, factors)


@inlined
def _add_term(
    series: Array,
    slots: tuple[int, int],
    is_first: bool,
    addresses: Array,
    place: tuple[int, int, int, int],
    factors: tuple[float, float, float],
) -> None:
    """To an order's A and H, and to the probe if that has a slot.

    An entry at a time, since three matrices would not fit in the registers.
    """
    (slot, probed), (start, row, z, row_bytes), is_packed = slots, place, addresses[_SCALES] != 0
    scale = row_at(np.float32, addresses[_SCALES], row + 1)[row] if is_packed else np.float32(1)
    to_a, to_h = fill(series, factors[0]) * scale, fill(series, factors[1]) * scale
    to_probe = fill(series, factors[2]) * scale
    start += z * (2 if is_packed else series.itemsize)
    for entry in range(9):
        address = addresses[entry] + start
        value = load_shorts(series, address) if is_packed else load_address(series, address)
        a, h = to_a * value, to_h * value
        if not is_first:
            a, h = a + get(series, 9 * slot + entry), h + get(series, 9 * slot + 9 + entry)
        put(series, 9 * slot + entry, a)
        put(series, 9 * slot + 9 + entry, h)
        if probed:
            put(series, 9 * probed + entry, get(series, 9 * probed + entry) + to_probe * value)
            prefetch(address + row_bytes)


@inlined
def _sources(series: Array, orders: int, beta: float) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The sources of div Ψ and curl Ψ at order `orders + 1`. Indices count orders from 0."""
    div = curl_x = curl_y = curl_z = determinant = zero = fill(series, 0.0)
    for q in range(orders):
        rest = orders - 1 - q  # the other factors together are of this order
        of_a, of_h = 18 * rest, 18 * q + 9
        div = div - trace_of(series, of_a) * trace_of(series, of_h)
        for i in range(3):
            a, h = row_of(series, 2 * rest, i), row_of(series, 2 * q + 1, i)
            curl_x, curl_y, curl_z = add_cross((curl_x, curl_y, curl_z), a, h)
            column = get(series, of_a + i), get(series, of_a + 3 + i), get(series, of_a + 6 + i)
            div = div + _dot(column, h)
    for q in range(orders - 1):
        rest = orders - 1 - q
        for i in range(3):
            cofactors = zero, zero, zero
            for p in range(rest):
                first = row_of(series, 2 * p, (i + 1) % 3)
                second = row_of(series, 2 * (rest - 1 - p), (i + 2) % 3)
                cofactors = add_cross(cofactors, first, second)
            div = div - _dot(cofactors, row_of(series, 2 * q + 1, i))
            if i == 0:
                determinant = determinant + _dot(cofactors, row_of(series, 2 * q, 0))
    return div - fill(series, beta / 2) * determinant, curl_x, curl_y, curl_z


@inlined
def row_of(series: Array, slot: int, i: int) -> Row:
    first = 9 * slot + 3 * i
    return get(series, first), get(series, first + 1), get(series, first + 2)


@inlined
def trace_of(series: Array, first: int) -> Lanes:
    return get(series, first) + get(series, first + 4) + get(series, first + 8)


@inlined
def add_cross(total: Row, a: Row, b: Row) -> Row:
    return (
        total[0] + a[1] * b[2] - a[2] * b[1],
        total[1] + a[2] * b[0] - a[0] * b[2],
        total[2] + a[0] * b[1] - a[1] * b[0],
    )


@inlined
def _dot(a: Row, b: Row) -> Lanes:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def clear(series: Array, slot: int) -> None:
    for entry in range(9):
        put(series, 9 * slot + entry, fill(series, 0.0))


@inlined
def _mix(sources: Array, div_mix: Array, curl_mix: Array, channel: int) -> Lanes:
    count = LANE_BYTES // sources.itemsize
    total, of_curl = fill(sources, 0.0), channel - len(div_mix)
    for node in range(div_mix.shape[1]):
        if of_curl < 0:
            total = total + div_mix[channel, node] * load(sources, 4 * node * count)
        else:
            part = 1 + of_curl % 3
            total = total + curl_mix[of_curl // 3, node] * load(sources, (4 * node + part) * count)
    return total


@inlined
def _density_response(a: Matrix) -> tuple[Lanes, Lanes]:
    """J, and the square of ∂δ/∂A = -C / J² weighted by the Eulerian volume J."""
    f = (a[0] + 1, a[1], a[2], a[3], a[4] + 1, a[5], a[6], a[7], a[8] + 1)
    cofactors = add_cofactors(uniform(a[0] * 0), f, f)
    jacobian = f[0] * cofactors[0] + f[1] * cofactors[1] + f[2] * cofactors[2]
    held = greater(jacobian, _LEAST_SURVEYED_JACOBIAN)
    return jacobian, contract(cofactors, cofactors) / (3 * held * held * held)
