"""Writes files whole or not at all, and one writer at a time."""

import errno
import fcntl
import glob
import os
import secrets
import socket
import subprocess
import sys
import time
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

PathLike = str | os.PathLike[str]
_held: dict[Path, object] = {}  # A POSIX lock does not keep out its own process.
_BEAT_SECONDS = 1.0  # between two changes of a lock file by the run that owns it
_MISSED_BEATS = 10  # after which that run is taken to be dead
# A process of its own, because a compiled solver can hold the interpreter's lock for hours.
_HEARTBEAT = """
import itertools, os, select, sys
owner, parent, seconds = sys.argv[1:]
for beat in itertools.count():
    if select.select([0], [], [], float(seconds))[0] or os.getppid() != int(parent):
        break
    os.pwrite(1, f"{owner} {beat}\\n".encode(), 0)
    os.fsync(1)
"""


def _temporary(path: Path) -> Path:
    return path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.partial")


def remove_leftovers(path: Path) -> None:
    """Delete what killed writers of `path` left behind. No other writer may be at work."""
    for leftover in path.parent.glob(f".{glob.escape(path.name[:100])}.{'[0-9a-f]' * 8}.partial"):
        leftover.unlink(missing_ok=True)


def check_writable(name: str, path: PathLike) -> Path:
    """Raise `ValueError` now if `write_whole(path, ...)` is bound to fail later."""
    target = Path(path).expanduser().resolve()
    try:
        if target.exists() and not target.is_file():
            raise ValueError(f"{name} {str(path)!r} is not a file: give a file's name")
        probe = _temporary(target)
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        cause = "its folder does not exist" if error.errno == errno.ENOENT else error.strerror
        raise ValueError(f"{name} {str(path)!r} cannot be written: {cause}") from None
    return target


def write_whole(path: PathLike, content: bytes | str | Iterable[str]) -> None:
    """Replace the file at `path`. If anything goes wrong, what was there stays."""
    target = Path(path).expanduser().resolve()
    if target.exists() and not target.is_file():
        raise ValueError(f"{str(path)!r} is not a file: give a file's name")
    temporary = _temporary(target)
    try:
        with temporary.open("xb") as file:
            for part in [content] if isinstance(content, bytes | str) else content:
                file.write(part.encode() if isinstance(part, str) else part)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, str(path)) from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def inert(text: str) -> str:
    """For a CSV cell. A spreadsheet would run text that begins like a formula."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def csv_cell(value: object) -> object:
    """Text is made `inert`, and NaN is left empty."""
    if isinstance(value, str):
        return inert(value)
    return value if value == value else ""


def try_lock(file: IO[bytes]) -> bool:
    """Take a POSIX lock, or return False if the file system has none.

    Raises `BlockingIOError` if another process holds the lock.
    """
    try:
        fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EACCES, errno.EAGAIN):
            raise BlockingIOError(errno.EAGAIN, "it is locked by another process") from None
        return False
    return True


def _has_live_owner(lock: Path) -> bool:
    """Whether the lock file is still changing. This works where locks do not reach other nodes."""
    first = lock.read_bytes()
    host, _, rest = first.decode(errors="replace").partition(" ")
    process = rest.split()[0] if rest.strip() else ""
    if host == socket.gethostname() and process.isdecimal():
        try:
            os.kill(int(process), 0)
        except ProcessLookupError:
            return False
        except PermissionError:  # It is another user's process.
            pass
    # An empty file has only just been made, or was left by a release that wrote nothing in it.
    end = time.monotonic() + _BEAT_SECONDS * (_MISSED_BEATS if first else 1)
    while time.monotonic() < end:
        time.sleep(_BEAT_SECONDS / 10)
        if lock.read_bytes() != first:  # NFS shows a change only to a new `open`.
            return True
    return False


def is_in_use(path: Path) -> bool:
    """Whether a live run holds `exclusive(path)`. It only reads, and can take some seconds."""
    target = path.resolve()
    try:
        return _has_live_owner(target.with_name(target.name + ".lock"))
    except OSError:
        return False


def _take(lock: Path) -> tuple[IO[bytes], bool]:
    """The open lock file, and whether the file system has locks.

    Raises `BlockingIOError` or `FileNotFoundError` if another run has it, or has just had it.
    """
    try:
        lock.touch(exist_ok=False)
    except FileExistsError:
        with lock.open("r+b") as existing:
            try_lock(existing)
        if _has_live_owner(lock):
            raise BlockingIOError from None
    file = lock.open("r+b", buffering=0)
    try:
        has_locks = try_lock(file)
        # The last owner removes the file, perhaps just after it was opened here.
        if not os.path.samestat(os.fstat(file.fileno()), lock.stat()):
            raise BlockingIOError
    except BaseException:
        file.close()
        raise
    return file, has_locks


@contextmanager
def _heartbeat(file: IO[bytes]) -> Iterator[None]:
    """Keep changing the file for as long as this process lives."""
    owner = f"{socket.gethostname()} {os.getpid()}"
    with suppress(OSError):  # A full disk is reported by whatever writes the run's own file.
        file.truncate(0)
        file.write(f"{owner}\n".encode())
        os.fsync(file.fileno())
    arguments = [_HEARTBEAT, owner, str(os.getpid()), str(_BEAT_SECONDS)]
    with subprocess.Popen(
        [sys.executable, "-I", "-S", "-c", *arguments],
        stdin=subprocess.PIPE,
        stdout=file,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    ) as process:
        try:
            yield
        finally:
            process.kill()


@contextmanager
def exclusive(name: str, path: PathLike) -> Iterator[Path]:
    """The file at `path`, for this run alone. It is free again once the process has died."""
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"{name} must be a file's name, not {path!r}")
    target = check_writable(name, path)
    lock, token = target.with_name(target.name + ".lock"), object()
    busy = ValueError(f"{name} {str(path)!r} is in use by another run: wait, or name another")
    if _held.setdefault(lock, token) is not token:
        raise busy
    try:
        try:
            file, has_locks = _take(lock)
        except (BlockingIOError, FileNotFoundError):
            raise busy from None
        with file, _heartbeat(file):
            try:
                if not has_locks:
                    message = (
                        f"{lock.parent} has no file locks, so keep other programs off {target.name}"
                    )
                    warnings.warn(message, RuntimeWarning, stacklevel=2)
                yield target
            finally:
                lock.unlink(missing_ok=True)
    finally:
        del _held[lock]
