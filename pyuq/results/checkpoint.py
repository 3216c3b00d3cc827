"""A checkpoint is a result file, with a lock against a second writer and one older copy."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pyuq.results.loading import load
from pyuq.results.netcdf import DamagedFile, write
from pyuq.results.result import Result
from pyuq.system.files import PathLike, exclusive, remove_leftovers


class Checkpoint:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.previous = path.with_name(path.name + ".previous")
        self._sound = False  # whether the file at `path` is known to be whole

    def read(self) -> Result | None:
        """The last good state. Deleting the file is how a user starts again."""
        if not self.path.exists():
            self.previous.unlink(missing_ok=True)
            return None
        try:
            result = load(self.path)
        except DamagedFile as damage:
            if not self.previous.exists():
                raise ValueError(
                    f"checkpoint {damage}. Move it away, or name another file"
                ) from None
            result = load(self.previous)
            _warn(f"checkpoint {damage}. The run resumes from {self.previous.name}")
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
            write(self.path, result._contents())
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
    """The checkpoint at `path`, for this run alone."""
    with exclusive("checkpoint", path) as target:
        remove_leftovers(target)
        yield Checkpoint(target)
