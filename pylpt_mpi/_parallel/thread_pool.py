"""The threads inside one rank. Transforms and kernels release the interpreter's lock."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from queue import SimpleQueue
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_TASKS_A_THREAD = 8


class ThreadPool:
    """The calling thread and `size - 1` others."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._others = ThreadPoolExecutor(max(size - 1, 1))
        self._busy = threading.Lock()

    def map(self, work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        """Share the items among the threads, and return their results in order.

        The work must not communicate. If it calls `map` itself, that inner call runs in one thread.
        """
        if self.size == 1 or len(items) < 2 or not self._busy.acquire(blocking=False):
            return [work(item) for item in items]
        results: dict[int, Result] = {}
        waiting: SimpleQueue[int | None] = SimpleQueue()
        for index in [*range(len(items)), *[None] * self.size]:  # a None stops one thread
            waiting.put(index)

        def take_turns() -> None:
            while (index := waiting.get()) is not None:
                results[index] = work(items[index])

        others = [self._others.submit(take_turns) for _ in range(min(self.size, len(items)) - 1)]
        try:
            take_turns()
        finally:
            wait(others)
            self._busy.release()
        for other in others:
            other.result()
        return [results[index] for index in range(len(items))]

    def shares(self, count: int, most: int) -> list[slice]:
        """Nearly equal slices of `range(count)`, up to `most` long, as many for each thread."""
        rounds = -(-count // (max(most, 1) * self.size))
        return chunks(count, -(-count // max(rounds * self.size, 1)))

    def tasks(self, count: int) -> list[slice]:
        """Slices of `range(count)` for uneven work: enough that the threads end together."""
        return chunks(count, -(-count // (1 + _TASKS_A_THREAD * (self.size - 1))))


def chunks(count: int, size: int) -> list[slice]:
    """Consecutive slices of `range(count)`, each at most `size` long, and at least 1."""
    size = max(size, 1)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Hold BLAS to one thread. On our tiny matrices more would only spin, on the ranks' cores."""
    if os.environ.get("OPENBLAS_NUM_THREADS") == os.environ.get("MKL_NUM_THREADS") == "1":
        yield
    else:
        with _thread_pools().limit(limits=1, user_api="blas"):
            yield


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
