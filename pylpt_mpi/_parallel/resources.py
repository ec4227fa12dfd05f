"""The cores and memory that this process may use, within its cgroup's and its job's limits."""

import ctypes
import mmap
import os
import resource
import sys
from collections.abc import Iterator
from pathlib import Path

from pylpt_mpi._parallel import slurm

_CGROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIPS = Path("/proc/self/cgroup")
_LARGEST_KEPT_BLOCK = 32 << 20
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _MMAP_MAX = -1, -3, -4  # the options of glibc's mallopt
# The C library, once the program has tuned its heap. A user's own process is left alone.
_TUNED: list[ctypes.CDLL] = []


def allowed_cores() -> frozenset[int]:
    """The cores that this process is bound to."""
    if hasattr(os, "sched_getaffinity"):
        return frozenset(os.sched_getaffinity(0))
    return frozenset(range(os.cpu_count() or 1))


def core_quota(ranks_here: int) -> float:
    """How many cores' worth of time a container or a job grants, which binding does not show."""
    pairs = [_words(group / "cpu.max") for group in _cgroups("")]
    pairs += [
        _words(group / "cpu.cfs_quota_us") + _words(group / "cpu.cfs_period_us")
        for group in _cgroups("cpu")
    ]
    # No quota reads "max" in version 2, and -1 in version 1.
    quotas = [int(pair[0]) / int(pair[1]) for pair in pairs if len(pair) == 2 and pair[0].isdigit()]
    return min([slurm.granted_cores(ranks_here), *quotas])


def memory_limit() -> int:
    """The bytes of this node's memory, or of the cgroup's or the job's if that is less."""
    return int(min(enforced_memory_limit(), slurm.granted_memory()))


def enforced_memory_limit() -> int:
    """The bytes of this node's memory, or of the cgroup's: past them the process is killed."""
    files = [group / "memory.max" for group in _cgroups("")]
    files += [group / "memory.limit_in_bytes" for group in _cgroups("memory")]
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return min([physical, *(int(x) for file in files for x in _words(file) if x.isdigit())])


def tune_heap_for_steps(*, sizes_vary: bool) -> None:
    """After `spare_the_page_faults`: large arrays will now be made again and again.

    If their sizes stay the same, all are kept for reuse, which saves a tenth of the time. If they
    vary, the holes between them would add as much to the memory, so fewer are kept.
    """
    for libc in _TUNED:
        if sizes_vary:
            libc.mallopt(_MMAP_THRESHOLD, _LARGEST_KEPT_BLOCK // 4)
            libc.malloc_trim(0)
        else:
            libc.mallopt(_MMAP_MAX, 0)
            libc.mallopt(_TRIM_THRESHOLD, -1)


def spare_the_page_faults() -> None:
    """Tune glibc's heap: a fresh page costs more to fault in than to fill.

    Blocks of middling size are kept for reuse. Larger ones still go back to the system, or the heap
    would fragment and the peak grow. NumPy asks for huge pages only for large arrays, so the
    stretch of heap that the first small ones will fill is asked for here.
    """
    libc = ctypes.CDLL(None)
    if not hasattr(libc, "mallopt") or not libc.mallopt(_MMAP_THRESHOLD, _LARGEST_KEPT_BLOCK):
        return
    _TUNED.append(libc)
    libc.mallopt(_TRIM_THRESHOLD, 4 * _LARGEST_KEPT_BLOCK)
    libc.malloc.restype, size = ctypes.c_void_p, _LARGEST_KEPT_BLOCK * 15 // 16
    for block in [libc.malloc(size) or 0 for _ in range(4)]:
        if block and hasattr(mmap, "MADV_HUGEPAGE"):
            libc.madvise(ctypes.c_void_p(block - block % mmap.PAGESIZE), size, mmap.MADV_HUGEPAGE)
        libc.free(ctypes.c_void_p(block))


def release_free_memory(needed: int) -> None:
    """Give the heap's free pages back to the system, near an allocation of `needed` bytes.

    A large array does not come from the heap, so the heap's gaps would only add to the peak.
    """
    if needed > _LARGEST_KEPT_BLOCK and hasattr(libc := ctypes.CDLL(None), "malloc_trim"):
        libc.malloc_trim(0)


def peak_memory() -> int:
    """The most bytes that this process has had resident."""
    try:
        # Linux's ru_maxrss starts at the size of the parent that forked this process.
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    except (OSError, IndexError):
        unit = 1 if sys.platform == "darwin" else 1024
        return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _cgroups(controller: str) -> Iterator[Path]:
    """The folders from this process's cgroup up to the root. Version 2 names no controller."""
    for line in _read(_MEMBERSHIPS).splitlines():
        _, controllers, path = line.split(":", 2)
        if controller in controllers.split(","):
            group = Path(path.lstrip("/"))
            # Controllers that are mounted together, as "cpu,cpuacct", may lack a link for each.
            for mount in {controller, controllers}:
                yield from (_CGROUPS / mount / folder for folder in (group, *group.parents))


def _words(path: Path) -> list[str]:
    return _read(path).split()


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
