"""Turns a file's bytes into text, whatever encoding and line ends it was saved with."""

import codecs
import re
import warnings
from pathlib import Path

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive: save it as text, such as CSV",
    b"\xd0\xcf\x11\xe0": "a workbook: save it as text, such as CSV",
    b"\x1f\x8b": "compressed: unpack it first",
    b"\x89HDF": "an HDF5 or NetCDF file, not text",
    b"\x93NUMPY": "a NumPy file, not text",
}
# Python keeps a byte b that is not UTF-8 as the character 0xDC00 + b.
_STRAY = re.compile("[\udc80-\udcff]")
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def read_text(path: Path, most_bytes: int, encoding: str | None = None) -> str:
    """The file's text, with "\\n" between lines. A `ValueError` says what is wrong with "it".

    A byte-order mark outranks `encoding`. Nothing marks a Windows code page, so bytes that are
    not UTF-8 are read as the Western one, with a warning.
    """
    with path.open("rb") as file:
        # A pipe has no size, so it is read up to the limit.
        raw = b"" if (size := path.stat().st_size) > most_bytes else file.read(most_bytes + 1)
    if max(size, len(raw)) > most_bytes:
        raise ValueError(f"it is larger than {most_bytes:,} bytes")
    for start, what in _NOT_TEXT.items():
        if raw.startswith(start):
            raise ValueError(f"it is {what}")
    chosen = evident_encoding(raw, encoding)
    text = _decode(raw, chosen) if chosen else raw.decode("utf-8", "surrogateescape")
    # Joined files have marks inside, and old editors end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").replace("\r\r\n", "\n").removesuffix("\x1a")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(f"line {line} holds a zero byte: the file is damaged, or is not text")
    if not text.isascii() and (stray := _STRAY.search(text)):
        line = text.count("\n", 0, stray.start()) + 1
        warnings.warn(
            f"{path}: line {line} is not UTF-8, and was read as Windows-1252. If letters look "
            "wrong, save the file as UTF-8",
            UnicodeWarning,
            stacklevel=2,
        )
        text = text.translate(_WESTERN)
    return text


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


def _decode(raw: bytes, encoding: str) -> str:
    try:
        return raw.decode(encoding)
    except LookupError:
        raise ValueError(f"there is no encoding {encoding!r}: name one such as cp1251") from None
    except UnicodeDecodeError as error:
        line = raw[: error.start].decode(encoding, "replace").count("\n") + 1
        raise ValueError(f"line {line} is not {encoding} text: save the file as UTF-8") from None
