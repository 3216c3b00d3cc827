"""Opens a user's file, by what its first bytes show it to be."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from io import BufferedIOBase, BytesIO
from pathlib import Path
from typing import Any, NamedTuple

from pyuq.reading import arrays, workbook
from pyuq.reading.cells import DELIMITERS
from pyuq.reading.limits import LONGEST_LINE, MOST_BYTES, MOST_LINES
from pyuq.reading.table import Table
from pyuq.reading.text import Block, check_size, read_blocks

_PACKED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_NETCDF = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")
_NUMPY, _ZIP = b"\x93NUMPY", b"PK\x03\x04"
_MOST_BREAKS = 3  # in one quoted cell


@dataclass(frozen=True)
class Format:
    """What the user says of a file. What is None is found from the file."""

    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    guess_thousands: bool = True  # If False, a doubtful 1,234 is left as text.
    warns_of_end: bool = True  # If False, the caller checks the lines after the table by itself.

    def __post_init__(self) -> None:
        if self.delimiter not in (None, *DELIMITERS):
            raise ValueError(f"--delimiter must be one of {' '.join(DELIMITERS)}")
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"--decimal must be . or , and not {self.decimal!r}")


class Source(NamedTuple):
    """A file's text, which can be gone through once."""

    path: Path
    given: Format
    blocks: Iterator[Block]
    unit: str = "line"  # what its lines are to the user


@contextmanager
def opened(path: Path, given: Format) -> Iterator[Source | Table]:
    """Text, or the table of a file that has no text. Errors inside are given the file's name."""
    try:
        with ExitStack() as stack:
            check_size(path.stat().st_size, MOST_BYTES)
            file: Any = stack.enter_context(path.open("rb"))
            for mark, module in _PACKED.items():
                if file.peek(8).startswith(mark):
                    file = stack.enter_context(module.open(file))
            start = file.peek(8)
            if start.startswith((_NUMPY, _ZIP, *_NETCDF)):
                yield _binary(path, given, file if file.seekable() else _held(file), start)
            else:
                blocks = read_blocks(file, path, MOST_BYTES, given.encoding, LONGEST_LINE)
                yield Source(path, given, map(_tidied, blocks))
    except ValueError as error:
        raise ValueError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None
    except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile) as error:
        raise ValueError(f"{path}: it is compressed, and damaged or cut short ({error})") from None
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror or error}") from None


def _held(pipe: BufferedIOBase) -> BytesIO:
    check_size(len(raw := pipe.read(MOST_BYTES + 1)), MOST_BYTES)
    return BytesIO(raw)


def _binary(path: Path, given: Format, file: Any, start: bytes) -> Source | Table:
    if start.startswith(_NUMPY):
        return arrays.read_npy(path, file)
    if start.startswith(_NETCDF):
        return arrays.read_netcdf(path, file, classic=start.startswith(b"CDF"))
    try:
        members = (archive := zipfile.ZipFile(file)).infolist()
    except zipfile.BadZipFile:
        raise ValueError("it is a workbook or a zip archive, and is damaged or cut short") from None
    check_size(sum(member.file_size for member in members), MOST_BYTES)
    if members and arrays.is_npz(archive):
        return arrays.read_npz(path, archive)
    text = workbook.read_sheet(path, file)
    # Text that was pasted into one column still has its own delimiter.
    given = replace(given, delimiter="tab") if "\t" in text else given
    return Source(path, given, iter([_tidied(Block(1, text))]), "row")


def _tidied(block: Block) -> Block:
    first, text = block
    if first + len(text) > MOST_LINES and first + text.count("\n") > MOST_LINES + 1:
        raise ValueError(f"it has more than {MOST_LINES:,} lines")
    if not text.isascii():
        text = re.sub(r"(?<=\d)[\xa0\u202f\u2009](?=\d{3}(?!\d))", "'", text)  # between thousands
        text = re.sub("[\xa0\u202f\u2009\u3000]", " ", text).replace("\u200b", "")
    if '"' in text:
        _join_broken_cells(lines := text.split("\n"))
        text = "\n".join(lines)
    return Block(first, text)


def _join_broken_cells(lines: list[str]) -> None:
    """A quoted name may hold line breaks. Blank lines take their place, so numbering holds."""
    for start, line in enumerate(lines):
        if line.count('"') % 2 and re.search(r'(^|[,;\t])"[^"]*$', line):
            following = lines[start + 1 : start + 1 + _MOST_BREAKS]
            ends = [count for count, text in enumerate(following, 1) if '"' in text]
            for count in ends[:1]:
                joined = " ".join([line, *following[:count]])
                lines[start : start + count + 1] = [*[""] * count, joined]
