"""Measure the latency and the bandwidth among a group's ranks, for the model of scaling.

seconds = messages × latency + bytes / bandwidth
"""

import math
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np

from pylpt_mpi._parallel.world import Group

# The long message is beyond any library's eager limit, and a core's own caches.
_SHORT_BYTES, _LONG_BYTES = 8, 8 << 20
_SHORT_MESSAGES, _LONG_MESSAGES = 50, 2
# The first also opens the connections.
_TRIALS = 3


@dataclass(frozen=True)
class Network:
    """`latency` in seconds, and a rank's `bandwidth` in bytes a second while all ranks send."""

    latency: float
    bandwidth: float

    def seconds(self, messages: float, size: float) -> float:
        """For so many messages, of `size` bytes in all: the latency-bandwidth model."""
        return messages * self.latency + size / self.bandwidth


def measure_network(group: Group) -> Network:
    """Time short and long messages, from every rank at once to one half a group away. Collective.

    If ranks are in the order of their nodes, all of that leaves a node, whose ranks share its link
    as they do in a transpose.
    """
    if group.size == 1:
        return Network(0.0, math.inf)
    latency = _seconds_a_message(group, _SHORT_BYTES, _SHORT_MESSAGES)
    return Network(latency, _LONG_BYTES / _seconds_a_message(group, _LONG_BYTES, _LONG_MESSAGES))


def _seconds_a_message(group: Group, size: int, messages: int) -> float:
    """The time of one message, on the slowest rank, in the best trial."""
    comm: Any = group.comm
    sent, received = np.ones((2, size), np.uint8)
    target, source = ((group.rank + sign * (group.size // 2)) % group.size for sign in (1, -1))

    def trial() -> float:
        began = perf_counter()
        for _ in range(messages):
            comm.Sendrecv(sent, target, recvbuf=received, source=source)
        return float(group.max(perf_counter() - began))

    return min(trial() for _ in range(_TRIALS)) / messages
