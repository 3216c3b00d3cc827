"""Writes files whole or not at all."""

import errno
import glob
import os
import secrets
from contextlib import suppress
from pathlib import Path

PathLike = str | os.PathLike[str]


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


def write_whole(path: PathLike, content: bytes | str) -> None:
    """Replace the file at `path`. If anything goes wrong, what was there stays."""
    target = Path(path).expanduser().resolve()
    if target.exists() and not target.is_file():
        raise ValueError(f"{str(path)!r} is not a file: give a file's name")
    temporary = _temporary(target)
    try:
        with temporary.open("xb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, str(path)) from None
    finally:
        with suppress(OSError):
            temporary.unlink()
