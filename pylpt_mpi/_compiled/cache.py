"""Where compiled kernels are kept: on any file system, for any mix of processors."""

import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from pylpt_mpi._compiled import linker

_DIGEST_BYTES = 32


def file_name(function: Callable[..., Any], signatures: tuple[str, ...]) -> Path:
    """Names the processor and all the sources that a kernel is made from."""
    digest = _shared_sources().copy()
    digest.update(Path(function.__code__.co_filename).read_bytes() + repr(signatures).encode())
    name, features = linker.processor()
    kind = f"{name}-{hashlib.sha256(features.encode()).hexdigest()[:12]}"
    return Path(kind, f"{function.__name__}-{digest.hexdigest()[:16]}.kernel")


def read(name: Path) -> bytes | None:
    """From the first place that has it whole. An image's cache may be read-only."""
    for place in _places():
        with suppress(OSError):
            stored = (place / name).read_bytes()
            if hashlib.sha256(content := stored[_DIGEST_BYTES:]).digest() == stored[:_DIGEST_BYTES]:
                return content
    return None


def write(name: Path, content: bytes) -> None:
    """A full disk costs no more than the time to compile again."""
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


def writable_place() -> Path | None:
    """The first place that can be written, if any can."""
    for place in _places():
        with suppress(OSError):
            place.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=place).close()
            return place
    return None


def _places() -> Iterator[Path]:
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
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources))
