"""The numbers that a program has printed, or has written to a file of its own."""

import math
import re
from pathlib import Path

from pyuq.reading.numbers import parse_number
from pyuq.reading.text import evident_encoding

_BYTES_PER_NUMBER = 256  # bounds what is read
_BYTES_BESIDES = 2**16
_WIDEST = 4  # bytes of one code unit


def last_lines(path: Path, size: int) -> list[str]:
    """Those with anything on them, in about the last `size` bytes."""
    with path.open("rb") as file:
        encoding = evident_encoding(file.read(4096)) or "utf-8"
        file.seek(max(path.stat().st_size - size, 0) // _WIDEST * _WIDEST)
        text = file.read(size + _WIDEST).decode(encoding, "replace")
    lines = re.split("[\r\n]", re.sub("[\ufeff\u200b\x1a]", "", text))
    return [line.strip() for line in lines if line.strip()]


def read_numbers(path: Path, count: int, *, last_line: bool) -> list[float]:
    """Exactly `count` finite ones. A `ValueError` says what the program "gave" in their place."""
    lines = last_lines(path, _BYTES_BESIDES + _BYTES_PER_NUMBER * count)
    source = "its last line" if last_line else path.name
    text = " ".join(line.partition("#")[0] for line in lines[-1 if last_line else 0 :]).strip()
    # Between semicolons a comma is a decimal mark, if that gives the right count.
    words = re.findall(r"""[^\s;"']+""", text)
    decimal = "," if ";" in text and "." not in text and len(words) == count else "."
    parts = words if decimal == "," else re.findall(r"""[^\s,;"']+""", text)
    numbers = [number for part in parts if (number := parse_number(part, decimal)) is not None]
    if len(numbers) < len(parts):
        raise ValueError(f"gave {text[:60]!r} in {source}, where only numbers belong")
    if len(numbers) != count:
        hint = " (a comma separates numbers, so write decimal points)" * (len(words) == count)
        raise ValueError(f"gave {len(numbers)} numbers in {source}, not {count}{hint}")
    if not all(map(math.isfinite, numbers)):
        raise ValueError(f"gave a value that is not finite in {source}")
    return numbers
