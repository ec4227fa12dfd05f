import errno
import fcntl
import os
import resource
import sys
from contextlib import contextmanager
from unittest.mock import Mock

import pytest

from pylpt_mpi._errors import Error
from pylpt_mpi._parallel import files, shared_writes
from pylpt_mpi._parallel.files import write_atomically, write_in_parallel

pytestmark = pytest.mark.any_ranks

CHUNK = 2**16


def write_chunks(path, world, pieces=None):
    mine = [(world.rank * CHUNK, memoryview(bytes([world.rank + 1]) * CHUNK))]
    write_in_parallel(path, world, world.size * CHUNK, mine if pieces is None else pieces(mine))


def all_chunks(world):
    return b"".join(bytes([n + 1]) * CHUNK for n in range(world.size))


def refuse_locks(monkeypatch, number):
    monkeypatch.setattr(fcntl, "lockf", Mock(side_effect=OSError(number, os.strerror(number))))


def names(folder):
    return sorted(path.name for path in folder.iterdir())


@contextmanager
def size_limit():
    """Gives a function that limits the size of this rank's files."""
    soft, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
    try:
        yield lambda size: resource.setrlimit(resource.RLIMIT_FSIZE, (size, hard))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, (soft, hard))


@pytest.mark.parametrize(
    "name",
    ["plain", "a b/ü 宇宙 & <%s%n>", "12:30/ufs:x", f"{'d' * 150}/{'e' * 150}", "caf\udce9"],
    ids=["plain", "symbols", "colons", "long", "latin-1"],
)
def test_every_rank_writes_its_piece_and_nothing_else_is_left(world, shared_path, name):
    path = shared_path / name
    path.parent.mkdir(exist_ok=True)
    write_chunks(path, world)
    assert path.read_bytes() == all_chunks(world)
    assert names(path.parent) == [path.name]


def test_offsets_beyond_32_bits(world, shared_path, monkeypatch):
    monkeypatch.setattr(files, "_fallocate", lambda *_: errno.ENOSYS)  # keeps the file sparse
    path, start = shared_path / "large", 2**32 + 5
    piece = (start + world.rank, memoryview(bytes([world.rank + 1])))
    write_in_parallel(path, world, start + world.size, [piece])
    with path.open("rb") as file:
        file.seek(start)
        assert list(file.read()) == list(range(1, world.size + 1))


def test_no_room_to_reserve_keeps_the_old_file(world, shared_path):
    path = shared_path / "file"
    world.on_root(lambda: path.write_text("old"))
    with size_limit() as limit, pytest.raises(Error, match=r"Cannot write .*file: File too large"):
        limit(CHUNK // 2)
        write_chunks(path, world)
    assert names(shared_path) == ["file"]
    assert path.read_text() == "old"


@pytest.mark.parametrize("room", [0, CHUNK // 2])
def test_a_failed_or_short_write_on_one_rank_is_an_error_on_all(world, shared_path, room):
    def pieces(mine):
        if world.rank == world.size - 1:
            limit(world.rank * CHUNK + room)
        yield from mine

    with size_limit() as limit, pytest.raises(Error, match=r"File too large.*ulimit"):
        write_chunks(shared_path / "file", world, pieces)
    assert names(shared_path) == []


def test_a_full_disk_found_at_the_sync(world, shared_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    if world.rank == world.size - 1:
        monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(Error, match=r"No space left.*Free some space"):
        write_chunks(shared_path / "file", world)
    assert names(shared_path) == []


def test_an_exception_on_one_rank_reaches_all(world, shared_path):
    def pieces(mine):
        yield from mine
        if world.rank == world.size - 1:
            raise MemoryError

    with pytest.raises(MemoryError):
        write_chunks(shared_path / "file", world, pieces)
    assert names(shared_path) == []


def test_a_folder_that_is_missing_or_in_the_way(world, shared_path):
    with pytest.raises(Error, match="folder must exist"):
        write_chunks(shared_path / "missing" / "file", world)
    (shared_path / "folder").mkdir(exist_ok=True)
    with pytest.raises(Error, match="Is a directory"):
        write_chunks(shared_path / "folder", world)
    assert names(shared_path) == ["folder"]


@pytest.mark.skipif(os.geteuid() == 0, reason="root may write anywhere")
def test_an_unwritable_folder(world, shared_path):
    world.on_root(lambda: (shared_path / "locked").mkdir(0o555))
    with pytest.raises(Error, match="folder that you may write in"):
        write_chunks(shared_path / "locked" / "file", world)


def test_the_draft_of_a_killed_run_is_replaced(world, shared_path):
    world.on_root(lambda: (shared_path / ".file.partial").write_bytes(b"x" * 10**6))
    write_chunks(shared_path / "file", world)
    assert names(shared_path) == ["file"]
    assert (shared_path / "file").stat().st_size == world.size * CHUNK


def test_a_small_file_is_replaced_whole_or_not_at_all(tmp_path):
    path = tmp_path / "summary.json"
    write_atomically(path, "σ8")
    with size_limit() as limit, pytest.raises(Error, match="File too large"):
        limit(CHUNK)
        write_atomically(path, "x" * 2 * CHUNK)
    assert path.read_text(encoding="utf-8") == "σ8"
    assert names(tmp_path) == [path.name]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has the call")
def test_space_is_reserved_without_glibc_s_imitation(world, shared_path, monkeypatch):
    monkeypatch.setattr(os, "posix_fallocate", Mock(side_effect=OSError(errno.EBADF, "")))
    path = shared_path / "file"
    write_in_parallel(path, world, 16 * CHUNK, [])
    reserved = 512 * path.stat().st_blocks
    with (shared_path / f"trial {world.rank}").open("wb") as file:
        if files._fallocate(file.fileno(), CHUNK) == errno.EOPNOTSUPP:
            pytest.skip("this file system cannot reserve")
    assert reserved >= 16 * CHUNK


@pytest.mark.parametrize("name", ["EOPNOTSUPP", "ENOSYS", "EINVAL", "EPERM"])
def test_a_file_system_that_cannot_reserve(world, shared_path, monkeypatch, name):
    monkeypatch.setattr(files, "_fallocate", lambda *_: getattr(errno, name))
    write_chunks(shared_path / "file", world)
    assert (shared_path / "file").read_bytes() == all_chunks(world)


@pytest.mark.parametrize("number", [errno.ENOSPC, errno.EDQUOT])
def test_a_full_disk_shows_at_the_reservation_after_a_signal(
    world, shared_path, monkeypatch, number
):
    monkeypatch.setattr(files, "_fallocate", Mock(side_effect=[errno.EINTR, number]))
    with pytest.raises(Error, match=r"Cannot write .*Free some"):
        write_chunks(shared_path / "file", world)
    assert names(shared_path) == []


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["a:colon", "short write"])
def test_a_positioned_write_holds_a_lock_on_its_whole_pages(world, shared_path, monkeypatch, name):
    events, lockf, pwrite = [], fcntl.lockf, os.pwrite

    def locking(descriptor, operation, size, start):
        events.append((operation, start, start + size))
        lockf(descriptor, operation, size, start)

    def writing(*arguments):
        events.append("write")
        return pwrite(*arguments)

    monkeypatch.setattr(fcntl, "lockf", locking)
    monkeypatch.setattr(os, "pwrite", writing)
    monkeypatch.setattr(shared_writes, "_mpi_write", lambda *_: 0)
    start = (world.rank + 1) * CHUNK - 1
    piece = start, memoryview(b"ab")
    write_in_parallel(shared_path / name, world, (world.size + 1) * CHUNK, [piece])
    pages = world.rank * CHUNK, (world.rank + 2) * CHUNK
    assert events[1:] == [(fcntl.LOCK_EX, *pages), "write", (fcntl.LOCK_UN, *pages)]
    assert (shared_path / name).read_bytes()[start : start + 2] == b"ab"


@pytest.mark.parametrize(("name", "number"), [("a:colon", errno.ENOSYS), ("nfs", errno.ENOLCK)])
def test_without_locks_ranks_take_turns(world, shared_path, monkeypatch, name, number):
    seen = []

    def pieces(mine):
        seen.append((shared_path / f".{name}.partial").read_bytes())
        yield from mine

    if world.rank == world.size - 1:
        refuse_locks(monkeypatch, number)
    monkeypatch.delattr(shared_writes, "_mpi_file")
    write_chunks(shared_path / name, world, pieces)
    assert seen == [all_chunks(world)[: world.rank * CHUNK].ljust(world.size * CHUNK, b"\0")]
    assert (shared_path / name).read_bytes() == all_chunks(world)


@pytest.mark.mpi
def test_a_parallel_file_system_without_locks_keeps_mpi_io(world, shared_path, monkeypatch):
    refuse_locks(monkeypatch, errno.ENOSYS)
    monkeypatch.delattr(os, "pwrite")
    write_chunks(shared_path / "file", world)
    assert (shared_path / "file").read_bytes() == all_chunks(world)


@pytest.mark.parametrize("locks", [True, False])
def test_a_full_disk_found_by_a_positioned_write(world, shared_path, monkeypatch, locks):
    monkeypatch.setattr(files, "_fallocate", lambda *_: errno.EOPNOTSUPP)
    if not locks:
        refuse_locks(monkeypatch, errno.ENOLCK)
    if world.rank == world.size // 2:
        monkeypatch.setattr(os, "pwrite", Mock(side_effect=OSError(errno.ENOSPC, "No space")))
    with pytest.raises(Error, match=r"No space.*Free some space"):
        write_chunks(shared_path / "a:colon", world)
    assert names(shared_path) == []
