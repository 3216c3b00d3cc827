"""Turns a file's bytes into text, whatever encoding and line ends it was saved with."""

import codecs
import math
import re
import warnings
from collections.abc import Iterator
from io import BufferedIOBase
from pathlib import Path
from typing import NamedTuple

from pyuq.reading.limits import LONGEST_LINE

_FIRST_BYTES = 2**16
_MOST_BYTES_AT_ONCE = 2**21
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive, not text",
    b"\xd0\xcf\x11\xe0": "an old or locked workbook: save it as .xlsx or as text, such as CSV",
    b"\x1f\x8b": "compressed: unpack it first",
    b"\x89HDF": "an HDF5 or NetCDF file, not text",
    b"\x93NUMPY": "a NumPy file, not text",
}
# Python keeps a byte b that is not UTF-8 as the character 0xDC00 + b.
_STRAY = re.compile("[\udc80-\udcff]")
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


class Line(NamedTuple):
    number: int
    text: str


class Block(NamedTuple):
    """Whole lines, each ended by "\\n" unless the file stops short of that."""

    first: int  # its first line's number
    text: str

    def lines(self) -> list[Line]:
        """Those with anything on them."""
        numbered = enumerate(self.text.split("\n"), self.first)
        lines = [Line(number, text) for number, text in numbered if text.strip(' \t\f,;|"')]
        for number, text in lines:
            if len(text) > LONGEST_LINE:
                raise ValueError(f"line {number} has more than {LONGEST_LINE:,} characters")
        return lines


def read_text(path: Path, most_bytes: int, encoding: str | None = None) -> str:
    """The file's text, with "\\n" between lines. A `ValueError` says what is wrong with "it"."""
    check_size(path.stat().st_size, most_bytes)
    with path.open("rb") as file:
        return "".join(block.text for block in read_blocks(file, path, most_bytes, encoding))


def check_size(size: int, most_bytes: int) -> None:
    if size > most_bytes:
        raise ValueError(f"it is larger than {most_bytes:,} bytes")


def read_blocks(
    file: BufferedIOBase,
    path: Path,
    most_bytes: int,
    encoding: str | None = None,
    longest_line: float = math.inf,
) -> Iterator[Block]:
    """The text, a little at first and then some megabytes at a time.

    A byte-order mark outranks `encoding`. Nothing marks a Windows code page, so bytes that are
    not UTF-8 are read as the Western one, with a warning.
    """
    raw = file.read(size := _FIRST_BYTES)
    for start, what in _NOT_TEXT.items():
        if raw.startswith(start):
            raise ValueError(f"it is {what}")
    chosen = evident_encoding(raw, encoding)
    decoder, line, total, rest, warned = _decoder(chosen), 1, 0, "", False
    while True:
        check_size(total := total + len(raw), most_bytes)  # A pipe or an archive states none.
        try:
            text = rest + decoder.decode(raw, final=not raw)
        except UnicodeDecodeError as error:
            line += rest.count("\n")
            line += error.object[: error.start].decode(error.encoding, "replace").count("\n")
            raise ValueError(f"line {line} is not {chosen} text: save the file as UTF-8") from None
        # Joined files have marks inside, and old editors end a file with Ctrl-Z.
        text = text.replace("\ufeff", "") if raw else text.removesuffix("\x1a")
        if "\r" in text:
            whole = text.rstrip("\r") if raw else text  # The next block may start with "\n".
            text, undecided = whole.replace("\r\r\n", "\n"), text[len(whole) :]
            text = text.replace("\r\n", "\n").replace("\r", "\n") + undecided
        if "\0" in text:
            line += text.count("\n", 0, text.index("\0"))
            raise ValueError(f"line {line} holds a zero byte: the file is damaged, or is not text")
        if not text.isascii() and (stray := _STRAY.search(text)):
            if not warned:
                place = line + text.count("\n", 0, stray.start())
                warnings.warn(
                    f"{path}: line {place} is not UTF-8, and was read as Windows-1252. If letters "
                    "look wrong, save the file as UTF-8",
                    UnicodeWarning,
                    stacklevel=2,
                )
            text, warned = text.translate(_WESTERN), True
        following = file.read(size := min(2 * size, _MOST_BYTES_AT_ONCE)) if raw else b""
        # The last block is kept whole, so that an unfinished line comes with those before it.
        end = len(text) if not raw else text.rfind("\n") + 1 if following else 0
        if end:
            yield Block(line, text[:end])
        if not raw:
            return
        line, rest, raw = line + text.count("\n", 0, end), text[end:], following
        if following and len(rest) > longest_line:
            raise ValueError(f"line {line} has more than {longest_line:,} characters")


def evident_encoding(raw: bytes, stated: str | None = None) -> str | None:
    """What a file's first bytes show it to be in, or None if they could be UTF-8 or a code page."""
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    return marked or stated or _wide_encoding(raw)


def _wide_encoding(raw: bytes) -> str | None:
    """UTF-16 or UTF-32 with no mark, from where the zero bytes of its ASCII characters lie."""
    head = raw[:4096]
    zeros = [part.count(0) > len(part) / 2 for part in (head[place::4] for place in range(4))]
    return {
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
    }.get((zeros[0], zeros[1], zeros[2], zeros[3]))


def _decoder(encoding: str | None) -> codecs.IncrementalDecoder:
    if not encoding:
        return codecs.getincrementaldecoder("utf-8")("surrogateescape")
    try:
        "a".encode(encoding)  # which refuses codecs that are not for text
    except LookupError:
        raise ValueError(f"there is no encoding {encoding!r}: name one such as cp1251") from None
    return codecs.getincrementaldecoder(encoding)()
