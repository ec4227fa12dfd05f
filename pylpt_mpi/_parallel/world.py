"""The ranks of a run, and the collective calls among them.

A `Group` is any ranks that communicate. A `World` is the group of a whole run, with each rank's
threads. One process is the case of one rank: every call then returns at once, and MPI is never
started.
"""

import math
import os
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from pylpt_mpi._arrays import Array
from pylpt_mpi._checks import is_count
from pylpt_mpi._errors import Error, InputError
from pylpt_mpi._parallel import resources, whole_job
from pylpt_mpi._parallel.launcher import as_all_ranks, default_communicator
from pylpt_mpi._parallel.stopwatch import Stopwatch
from pylpt_mpi._parallel.thread_pool import ThreadPool

Value = TypeVar("Value")
#: An array of rows; and for each rank, how many of them are its own, and where those start.
Runs = tuple[Array, Array, Array]


def runs(rows: Array, counts: Array) -> Runs:
    """The `Runs` of rows that are sorted by rank, with `counts[rank]` for each."""
    return rows, counts, np.cumsum(counts) - counts


class Group:
    """Ranks that talk to each other, over an mpi4py communicator. Every method is collective."""

    def __init__(self, comm: Any, stopwatch: Stopwatch) -> None:
        self.comm = comm if comm is not None and comm.size > 1 else None
        self.rank: int = 0 if self.comm is None else comm.rank
        self.size: int = 1 if self.comm is None else comm.size
        self.is_root = self.rank == 0
        self.stopwatch = stopwatch

    def sum(self, values: ArrayLike) -> Array:
        return self._reduce(values, "SUM")

    def min(self, values: ArrayLike) -> Array:
        return self._reduce(values, "MIN")

    def max(self, values: ArrayLike) -> Array:
        return self._reduce(values, "MAX")

    def broadcast(self, value: Value, root: int = 0) -> Value:
        if self.comm is None:
            return value
        with self.stopwatch.timing("communication"):
            return cast(Value, self.comm.bcast(value, root))

    def allgather(self, value: Value) -> list[Value]:
        return [value] if self.comm is None else list(self.comm.allgather(value))

    def require_alike(self, **arguments: object) -> None:
        """Refuse an argument that differs between the ranks, whose results would be mixed."""
        for other in (given := self.allgather(arguments)):
            for name, first in given[0].items():
                if other[name] != first:
                    raise InputError(
                        f"{name} differs between the ranks: {first!s:.200} and "
                        f"{other[name]!s:.200}. Every rank must give the same."
                    )

    def lowest(self, key: float, value: Value) -> tuple[float, Value]:
        """The least key of any rank, with the value that came with it."""
        least = float(self.min(key))
        owner = int(self.min(self.size - 1 if key > least else self.rank))
        return least, self.broadcast(value, owner)

    def exchange(self, rows: Array, counts: ArrayLike) -> tuple[Array, Array]:
        """Send each rank its `counts[rank]` of the rows, which are sorted by rank.

        It returns the rows that were received, sorted by their senders, and the count from each.
        """
        counts = np.asarray(counts, dtype=np.int64)
        if self.comm is None:
            return rows, counts
        incoming = np.empty_like(counts)
        with self.stopwatch.timing("communication"):
            self.comm.Alltoall(counts, incoming)
        received = np.empty((incoming.sum(), *rows.shape[1:]), rows.dtype)
        self.swap_rows(
            "exchange",
            math.prod(rows.shape[1:]) * rows.itemsize,
            runs(np.ascontiguousarray(rows), counts),
            runs(received, incoming),
        )
        return received, incoming

    def ask(self, questions: Array, ranks: Array, answer: Callable[[Array], Array]) -> Array:
        """Send each row to its rank, and return the row that the `answer` there gives for it."""
        order = np.argsort(ranks, kind="stable")
        arrived, counts = self.exchange(questions[order], np.bincount(ranks, minlength=self.size))
        replies = self.exchange(answer(arrived), counts)[0]
        in_order = np.empty_like(replies)
        in_order[order] = replies
        return in_order

    def swap_rows(self, purpose: str, row_bytes: int, sent: Runs, received: Runs) -> None:
        """Send each rank its run of rows, and receive one from each, with no copy on the way."""
        if self.comm is None:
            return
        from mpi4py import MPI

        with self.stopwatch.timing("communication"):
            # Counting in rows keeps MPI's counts far below 2³¹.
            row = MPI.BYTE.Create_contiguous(row_bytes).Commit()
            self.comm.Alltoallv([*sent, row], [*received, row])
            row.Free()
        away = np.delete(sent[1], self.rank)
        self.stopwatch.counts[f"{purpose}_messages"] += int(np.count_nonzero(away))
        self.stopwatch.counts[f"{purpose}_bytes"] += int(away.sum()) * row_bytes

    @contextmanager
    def together(self) -> Iterator[None]:
        """A block whose exception on any rank is raised on all. Its body must not communicate.

        Without it, the ranks that did not fail would wait for ever in their next collective call.
        Of several exceptions, the lowest rank's is raised.
        """
        failure: Exception | None = None
        try:
            yield
        except Exception as error:
            failure = error
        first = int(self.min(self.size if failure is None else self.rank))
        if first < self.size:
            shared = self.broadcast(_portable(failure) if self.rank == first else None, first)
            raise cast(Exception, failure if self.rank == first else shared)

    def on_root(self, work: Callable[[], Value]) -> Value:
        """The result of work done by one rank, or its exception, on all."""
        with self.together():
            result = work() if self.is_root else None
        return cast(Value, self.broadcast(result))

    def _reduce(self, values: ArrayLike, operation: str) -> Array:
        result = np.array(values, order="C")
        if self.comm is not None:
            from mpi4py import MPI

            with self.stopwatch.timing("communication"):
                self.comm.Allreduce(MPI.IN_PLACE, result, getattr(MPI, operation))
        return result


class World(Group):
    """All ranks of a run, each with its pool of threads. Making one is collective.

    Without a communicator, these are the ranks that the launcher started.
    """

    def __init__(self, comm: Any = None, threads: int | None = None) -> None:
        if threads is not None and not is_count(threads, 1, 4096):
            raise InputError(f"parallel.threads must be a whole number from 1, not {threads!r}.")
        if comm is not None and not hasattr(comm, "Allreduce"):
            raise InputError(f"comm must be an mpi4py communicator, not {comm!r}.")
        super().__init__(default_communicator() if comm is None else comm, Stopwatch())
        whole_job.meet(self.comm)
        self.node = Group(self._derived("node", _ranks_on_this_node), self.stopwatch)
        fair_share = _fair_share_of_cores(self.node)
        self.thread_pool = ThreadPool(threads or fair_share)

    def process_grid(self, shape: tuple[int, int]) -> tuple[Group, Group]:
        """The ranks that share this one's column of a grid of ranks, and those in its row."""

        def split(comm: Any) -> Any:
            from mpi4py_fft.pencil import Subcomm

            return Subcomm(comm, list(shape), reorder=False)

        column, row = self._derived(shape, split) or (None, None)
        return Group(column, self.stopwatch), Group(row, self.stopwatch)

    def in_groups(self, size: int) -> "World":
        """The world of this rank's group, of `size` consecutive ranks or the rest. Collective."""
        if self.size <= size:
            return self
        comm = self._derived(("groups", size), lambda comm: comm.Split(self.rank // size))
        return World(comm, self.thread_pool.size)

    def alone(self) -> "World":
        """The world of this rank by itself. It does not communicate."""
        with as_all_ranks(None):
            return World(None, self.thread_pool.size)

    def private(self) -> Any:
        """A communicator of these ranks whose messages meet no others, or None. Collective."""
        return self._derived("private", lambda comm: comm.Dup())

    def first(self, size: int) -> "World | None":
        """The world of so many ranks, which fill one node before the next; None on the others.

        Collective. The launcher may have dealt the ranks to the nodes in any order.
        """
        if self.comm is None:
            return self
        by_node = self._derived("by node", lambda x: x.Split(0, self.node.broadcast(self.rank)))
        is_in = by_node.rank < size
        comm = self._derived(("first", size), lambda _: by_node.Split(int(is_in)))
        return World(comm, self.thread_pool.size) if is_in else None

    def _derived(self, key: object, make: Callable[[Any], Any]) -> Any:
        """The communicator that `make` derives from this one, made only once for each `key`.

        MPI allows only so many communicators, so they are kept on the caller's and reused.
        """
        if self.comm is None:
            return None
        kept = self.comm.Get_attr(_attribute_key())
        if kept is None:
            self.comm.Set_attr(_attribute_key(), kept := {})
        if key not in kept:
            kept[key] = make(self.comm)
        return kept[key]


@cache
def _attribute_key() -> int:
    from mpi4py import MPI

    return int(MPI.Comm.Create_keyval())


def _ranks_on_this_node(comm: Any) -> Any:
    from mpi4py import MPI

    return comm.Split_type(MPI.COMM_TYPE_SHARED)


def _fair_share_of_cores(node: Group) -> int:
    """This rank's cores, each divided among the ranks that may run on it."""
    mine = resources.allowed_cores()
    users = Counter(core for cores in node.allgather(mine) for core in cores)
    quota = resources.core_quota(node.size)
    share = min(sum(1 / users[core] for core in mine), quota / node.size)
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(int(share + 1e-9), int(asked) if asked.isdigit() else len(mine)))


def _portable(error: Exception | None) -> Exception | None:
    """The exception if other ranks can rebuild it, and its text otherwise."""
    if isinstance(error, Error) or type(error).__module__ == "builtins":
        return error
    return Error(f"{type(error).__name__}: {error}")
