"""Writes files whole or not at all, and one writer at a time."""

import errno
import fcntl
import glob
import os
import secrets
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

PathLike = str | os.PathLike[str]
_held: dict[Path, object] = {}  # A POSIX lock does not keep out its own process.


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


@contextmanager
def exclusive(name: str, path: PathLike) -> Iterator[Path]:
    """The file at `path`, for this run alone. The system frees it if the process dies."""
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"{name} must be a file's name, not {path!r}")
    target = check_writable(name, path)
    lock, token = target.with_name(target.name + ".lock"), object()
    busy = ValueError(f"{name} {str(path)!r} is in use by another run: wait, or name another")
    if _held.setdefault(lock, token) is not token:
        raise busy
    try:
        with lock.open("a") as file:
            try:
                fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                # The last owner removes the file, perhaps just after it was opened here.
                if not os.path.samestat(os.fstat(file.fileno()), lock.stat()):
                    raise busy
            except OSError as error:
                if error.errno in (errno.EACCES, errno.EAGAIN, errno.ENOENT):
                    raise busy from None
                message = f"{lock.parent} has no file locks, so keep other runs off {target.name}"
                warnings.warn(message, RuntimeWarning, stacklevel=2)
            try:
                yield target
            finally:
                lock.unlink(missing_ok=True)
    finally:
        del _held[lock]
