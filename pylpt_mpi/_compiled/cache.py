"""The cache of compiled kernels, which any file system and any mix of processors can share.

An entry's name is a hash of all that its code depends on, so a stale entry is never found. Its
first bytes are a checksum of the rest, and it is renamed into place, so a reader never takes half
of one. The cache is sought in NUMBA_CACHE_DIR, then in the user's cache, then in the temporary
folder.
"""

import fcntl
import hashlib
import os
import re
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pylpt_mpi._compiled.dependencies import dependencies
from pylpt_mpi._compiled.target import processor

_DIGEST_BYTES = 32
# In seconds. No kernel takes this long, so the other process must have been stopped.
_PATIENCE, _NAP = 30.0, 0.02
# Any of Numba's settings may change the code, but for those that are known not to.
_SETTING = re.compile("NUMBA_(?!CACHE_|CUDA_|DISABLE_JIT|NUM_THREADS|THREADING_LAYER)")


def file_name(function: Callable[..., Any], signatures: tuple[str, ...]) -> Path:
    """A kernel's entry, as a path inside the cache, in a folder for this kind of processor.

    The hash covers the sources of the kernel and its helpers, the constants that they name, the
    signatures, and Numba's version and settings.
    """
    settings = sorted(item for item in os.environ.items() if _SETTING.match(item[0]))
    digest = _shared_sources().copy()
    files, constants = dependencies(function)
    for file in files:
        digest.update(Path(file).read_bytes())
    digest.update(repr((signatures, settings, constants)).encode())
    with suppress(OSError):
        digest.update(Path(".numba_config.yaml").read_bytes())
    name, features = processor()
    kind = f"{name}-{hashlib.sha256(features.encode()).hexdigest()[:12]}"
    return Path(kind, f"{function.__name__}-{digest.hexdigest()[:16]}.kernel")


def read(name: Path, load: Callable[[bytes], Any] = bytes) -> Any:
    """The result of `load` for the first copy of an entry that is whole and loads; or None.

    Every place is tried, since one may be read-only, as a container image's is.
    """
    for place in _places():
        with suppress(Exception):
            stored = (place / name).read_bytes()
            if hashlib.sha256(content := stored[_DIGEST_BYTES:]).digest() == stored[:_DIGEST_BYTES]:
                return load(content)
    return None


def write(name: Path, content: bytes) -> None:
    """Store an entry if that is possible. A failure only means that the next run compiles again."""
    if place := writable_place():
        path = place / name
        partial = path.with_suffix(f".{os.urandom(8).hex()}")
        with suppress(OSError):
            try:
                path.parent.mkdir(exist_ok=True)
                partial.write_bytes(hashlib.sha256(content).digest() + content)
                partial.replace(path)
            finally:
                partial.unlink(missing_ok=True)


@contextmanager
def turn_to_compile() -> Iterator[None]:
    """Wait while another process compiles for this cache, since it may be making the same kernel.

    So the groups of an ensemble compile once between them. Without locks, each goes ahead.
    """
    with ExitStack() as held:
        with suppress(OSError):
            held.callback(os.close, folder := os.open(writable_place() or "", os.O_RDONLY))
            deadline = time.monotonic() + _PATIENCE
            while not _has_locked(folder) and time.monotonic() < deadline:
                time.sleep(_NAP)
        yield


def _has_locked(descriptor: int) -> bool:
    with suppress(BlockingIOError):
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return True
    return False


def writable_place() -> Path | None:
    """The first place that can be written, if any can."""
    for place in _places():
        with suppress(OSError):
            place.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=place).close()
            return place
    return None


def _places() -> Iterator[Path]:
    """The folders that may hold a cache, best first."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    for root in (os.environ.get("NUMBA_CACHE_DIR", ""), home):
        if root and not root.startswith("~"):
            yield Path(root, "pylpt_mpi")
    with suppress(OSError):
        folder = Path(tempfile.gettempdir(), f"pylpt_mpi-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        # The cache holds code, so no other user may be able to write it.
        if status.st_uid == os.getuid() and not status.st_mode & 0o022:
            yield folder


@cache
def _shared_sources() -> Any:
    """The hash of what all kernels share: this package, and the versions of Numba and llvmlite."""
    sources = sorted(Path(__file__).parent.glob("*.py"))
    # Each has its version in _version.py. Importing Numba, or importlib.metadata, would be slow.
    for spec in map(find_spec, ("numba", "llvmlite")):
        sources += sorted(Path(spec.origin).parent.glob("_*.py")) if spec and spec.origin else []
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources))
