"""The adjoint of `source_kernel`: from the cotangents of an order's sources to those of ∇Ψ.

Each product there gives one line here for each of its factors. The lower orders' A and H are summed
by the same code. Their cotangents have the same slots, in a second work array.
"""

from pylpt_mpi._arrays import Array
from pylpt_mpi._compiled.kernel import inlined, kernel
from pylpt_mpi._compiled.lanes import LANE_BYTES, Lanes, fill, load, stack, store
from pylpt_mpi._compiled.slots import get, put
from pylpt_mpi._lpt.source_kernel import Row, add_cross, clear, row_of, sum_orders, trace_of


@kernel(
    "void(i8[:, ::1], i8[::1], i8[::1], {real}[:, :, ::1], {real}[::1], {real}[:, ::1],"
    " {real}[:, ::1], i8[::1], {real}[:, :, ::1], i8[:, ::1], {real}[:, :, ::1], {real}[:, :, ::1])"
)
def pull_back_sources(
    addresses: Array,
    row_bytes: Array,
    first_term: Array,
    weights: Array,
    gravity: Array,
    div_mix: Array,
    curl_mix: Array,
    first_part: Array,
    part_weights: Array,
    places: Array,
    points: Array,
    out: Array,
) -> None:
    """`points` [row, component, z] has the terms' gradients, and last the channels' cotangents.

    The arguments up to `curl_mix` are those of `add_up_sources`. A change of order m + 1 is a sum
    of the parts from first_part[m] to first_part[m + 1], with `part_weights` [node, part, T or 𝒯T].
    The cotangent of entry e of a part's gradient is added to out[row, places[part, e], z].
    """
    count, orders = LANE_BYTES // out.itemsize, len(first_term) - 1
    (rows, outputs, width), inputs = out.shape, points.shape[1]
    first_channel, zero = inputs - len(div_mix) - 3 * len(curl_mix), fill(out, 0.0)
    series = stack(out.dtype, (18 * orders * count,))
    back = stack(out.dtype, (18 * orders * count,))
    for row in range(rows):
        for z in range(0, width, count):
            channels, start = (row * inputs + first_channel) * width + z, row * outputs * width + z
            for output in range(outputs):
                store(out, start + output * width, zero)
            for node in range(len(gravity)):
                terms, beta = (addresses, row_bytes, first_term, weights[node]), gravity[node]
                sum_orders(series, terms, (int(points.ctypes.data), row, z), beta, gravity, 0)
                div = x = y = along = zero
                for n in range(len(div_mix)):
                    div = div + div_mix[n, node] * load(points, channels + n * width)
                for n in range(len(curl_mix)):
                    at, mix = channels + (len(div_mix) + 3 * n) * width, curl_mix[n, node]
                    x, y = x + mix * load(points, at), y + mix * load(points, at + width)
                    along = along + mix * load(points, at + 2 * width)
                for slot in range(2 * orders):
                    clear(back, slot)
                _through_pairs(series, back, orders, div, (x, y, along))
                _through_triples(series, back, orders, div, beta)
                for order in range(orders):
                    for part in range(first_part[order], first_part[order + 1]):
                        to_a = part_weights[node, part, 0]
                        to_h = fill(out, part_weights[node, part, 1] - beta * to_a / 2)
                        for entry in range(9):
                            at, slot = start + places[part, entry] * width, 18 * order + entry
                            more = to_a * get(back, slot) + to_h * get(back, slot + 9)
                            store(out, at, load(out, at) + more)


@inlined
def _through_pairs(series: Array, back: Array, orders: int, div: Lanes, curl: Row) -> None:
    for q in range(orders):
        a, h = 2 * (orders - 1 - q), 2 * q + 1
        for own, other, sign in ((a, h, 1.0), (h, a, -1.0)):
            on_diagonal, signed = div * trace_of(series, 9 * other), fill(series, sign)
            twist = signed * curl[0], signed * curl[1], signed * curl[2]
            for i in range(3):
                _add_cross(back, own, i, row_of(series, other, i), twist)
                for j in range(3):
                    _add(back, 9 * own + 3 * i + j, div * get(series, 9 * other + 3 * j + i))
                _add(back, 9 * own + 4 * i, fill(series, 0.0) - on_diagonal)


@inlined
def _through_triples(series: Array, back: Array, orders: int, div: Lanes, beta: float) -> None:
    """The source has -(a × b) · g, where g is a row of H; and for the first row, βA / 2 more."""
    zero = fill(series, 0.0)
    less = zero - div
    for q in range(orders - 1):
        rest = orders - 1 - q
        for i in range(3):
            j, k, half = (i + 1) % 3, (i + 2) % 3, fill(series, beta / 2 * (i == 0))
            h, own = row_of(series, 2 * q + 1, i), row_of(series, 2 * q, i)
            g = (
                less * (h[0] + half * own[0]),
                less * (h[1] + half * own[1]),
                less * (h[2] + half * own[2]),
            )
            cofactors = zero, zero, zero
            for p in range(rest):
                a, b = row_of(series, 2 * p, j), row_of(series, 2 * (rest - 1 - p), k)
                cofactors = add_cross(cofactors, a, b)
                _add_cross(back, 2 * p, j, b, g)
                _add_cross(back, 2 * (rest - 1 - p), k, g, a)
            for n in range(3):
                _add(back, 18 * q + 9 + 3 * i + n, less * cofactors[n])
                _add(back, 18 * q + 3 * i + n, less * half * cofactors[n])


@inlined
def _add(back: Array, slot: int, more: Lanes) -> None:
    put(back, slot, get(back, slot) + more)


@inlined
def _add_cross(back: Array, slot: int, i: int, a: Row, b: Row) -> None:
    """Add a × b to row i of a matrix."""
    total = add_cross(row_of(back, slot, i), a, b)
    for n in range(3):
        put(back, 9 * slot + 3 * i + n, total[n])
