"""The cores and memory that this process may use, within its cgroup's limits."""

import ctypes
import mmap
import os
import resource
import sys
from collections.abc import Iterator
from pathlib import Path

_CGROUPS = Path("/sys/fs/cgroup")
_LARGEST_KEPT_BLOCK = 32 << 20


def allowed_cores() -> frozenset[int]:
    """The cores that this process is bound to."""
    if hasattr(os, "sched_getaffinity"):
        return frozenset(os.sched_getaffinity(0))
    return frozenset(range(os.cpu_count() or 1))


def core_quota() -> float:
    """How many cores' worth of time a container grants, which binding does not show."""
    quotas = [
        int(words[0]) / int(words[1]) for words in _cgroup_files("", "cpu.max") if len(words) == 2
    ]
    return min(quotas, default=float("inf"))


def memory_limit() -> int:
    """The bytes of this node's memory, or of the cgroup's if that is less."""
    limits = [*_cgroup_files("", "memory.max"), *_cgroup_files("memory", "memory.limit_in_bytes")]
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return min([physical, *(int(words[0]) for words in limits)])


def spare_the_page_faults() -> None:
    """Tune glibc's heap: a fresh page costs more to fault in than to fill.

    Blocks of middling size are kept for reuse. Larger ones still go back to the system, or the heap
    would fragment and the peak grow. NumPy asks for huge pages only for large arrays, so the
    stretch of heap that the first small ones will fill is asked for here.
    """
    trim_threshold, mmap_threshold = -1, -3
    libc = ctypes.CDLL(None)
    if not hasattr(libc, "mallopt") or not libc.mallopt(mmap_threshold, _LARGEST_KEPT_BLOCK):
        return
    libc.mallopt(trim_threshold, 4 * _LARGEST_KEPT_BLOCK)
    libc.malloc.restype, size = ctypes.c_void_p, _LARGEST_KEPT_BLOCK * 15 // 16
    for block in [libc.malloc(size) or 0 for _ in range(4)]:
        if block and hasattr(mmap, "MADV_HUGEPAGE"):
            libc.madvise(ctypes.c_void_p(block - block % mmap.PAGESIZE), size, mmap.MADV_HUGEPAGE)
        libc.free(ctypes.c_void_p(block))


def peak_memory() -> int:
    """The most bytes that this process has had resident."""
    try:
        # Linux's ru_maxrss starts at the size of the parent that forked this process.
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    except (OSError, IndexError):
        unit = 1 if sys.platform == "darwin" else 1024
        return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _cgroup_files(controller: str, name: str) -> Iterator[list[str]]:
    """The words of each such file that sets a limit, from this cgroup up to the root."""
    for line in _read(Path("/proc/self/cgroup")).splitlines():
        _, controllers, path = line.split(":", 2)
        if controller in controllers.split(","):
            group = Path(path.lstrip("/"))
            for folder in (group, *group.parents):
                words = _read(_CGROUPS / controller / folder / name).split()
                if words and words[0].isdigit():
                    yield words


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
