"""A checkpoint is a result file, with a lock against a second writer and one older copy."""

import errno
import fcntl
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pyuq.files import PathLike, check_writable, remove_leftovers
from pyuq.results.loading import load
from pyuq.results.netcdf import DamagedFile
from pyuq.results.result import Result

_held: dict[Path, object] = {}  # A POSIX lock does not keep out its own process.


class Checkpoint:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.previous = path.with_name(path.name + ".previous")
        self._sound = False  # whether the file at `path` is known to be whole

    def read(self) -> Result | None:
        """The last good state. Deleting the file is how a user starts afresh."""
        if not self.path.exists():
            self.previous.unlink(missing_ok=True)
            return None
        try:
            result = load(self.path)
        except DamagedFile as damage:
            if not self.previous.exists():
                raise ValueError(f"checkpoint {damage}. Move it away, or name another") from None
            result = load(self.previous)
            _warn(f"checkpoint {damage}. The run goes on from {self.previous.name}")
            return result
        self._sound = True
        return result

    def write(self, result: Result) -> None:
        """A failure only warns: the run still has its samples, and the disk may recover."""
        try:
            if self._sound:
                self.previous.unlink(missing_ok=True)
                with suppress(OSError):  # Some file systems have no hard links.
                    self.previous.hardlink_to(self.path)
            result.save(self.path)
            self._sound = True
        except OSError as error:
            _warn(f"the checkpoint could not be written, and keeps its last state: {error}")

    def remove(self) -> None:
        self.previous.unlink(missing_ok=True)
        self.path.unlink(missing_ok=True)


def _warn(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=2)


@contextmanager
def locked(path: PathLike) -> Iterator[Checkpoint]:
    """The checkpoint at `path`, for this run alone. The system frees it if the process dies."""
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"checkpoint must be a file's name, not {path!r}")
    target = check_writable("checkpoint", path)
    lock, token = target.with_name(target.name + ".lock"), object()
    busy = ValueError(f"checkpoint {str(path)!r} is in use by another run: wait, or name another")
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
                _warn(f"{lock.parent} has no file locks, so keep other runs off {target.name}")
            try:
                remove_leftovers(target)
                yield Checkpoint(target)
            finally:
                lock.unlink(missing_ok=True)
    finally:
        del _held[lock]
