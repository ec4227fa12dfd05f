"""Index a kernel's work array by slots, each of which holds one `Lanes` in either precision."""

from pylpt_mpi._arrays import Array
from pylpt_mpi._compiled.helpers import inlined
from pylpt_mpi._compiled.lanes import LANE_BYTES, Lanes, load, store


@inlined
def get(work: Array, slot: int) -> Lanes:
    return load(work, slot * (LANE_BYTES // work.itemsize))


@inlined
def put(work: Array, slot: int, lanes: Lanes) -> None:
    store(work, slot * (LANE_BYTES // work.itemsize), lanes)
