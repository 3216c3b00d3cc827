"""One solve's outputs by name: a JSON object, or the arrays of an .npz file."""

import json
import math
from pathlib import Path
from typing import Any
from zipfile import BadZipFile, ZipFile
from zlib import error as ZlibError

from pyuq.reading.arrays import is_npz, npz_arrays
from pyuq.reading.limits import MOST_BYTES
from pyuq.reading.text import check_size, evident_encoding

_HEAD = 4096  # bytes, in which the opening brace is looked for


def _decoded(raw: bytes) -> str:
    text = raw.decode(evident_encoding(raw[:_HEAD]) or "utf-8", "replace")
    return text.replace("\xa0", " ").strip("\ufeff\u200b\x1a\0 \t\r\n")


def read_named(path: Path) -> dict[str, Any] | None:
    """None for a file of another kind. A `ValueError` says what is wrong with "it"."""
    with path.open("rb") as file:
        head = file.read(_HEAD)
    if not (head.startswith(b"PK") or _decoded(head).startswith("{")):
        return None
    check_size(path.stat().st_size, MOST_BYTES)
    return _arrays(path) if head.startswith(b"PK") else parse_object(_decoded(path.read_bytes()))


def _arrays(path: Path) -> dict[str, Any] | None:
    """An array of two rows is given as a pair, which is how `np.savez` saves (times, values)."""
    try:
        with ZipFile(path) as archive:
            if not is_npz(archive):
                return None
            arrays = npz_arrays(archive)
    except (BadZipFile, ZlibError, EOFError) as error:
        raise ValueError(f"it is damaged or cut short ({error})") from None
    return {name: list(x) if x.ndim == 2 == len(x) else x for name, x in arrays.items()}


def parse_object(text: str) -> dict[str, Any]:
    """null is read as NaN, since JSON has no other word for that."""
    try:
        return json.loads(text, parse_int=float, object_pairs_hook=_members)
    except json.JSONDecodeError as error:
        raise ValueError(
            f"it is not valid JSON, or is cut short: {error.msg} at line {error.lineno}, column "
            f"{error.colno}"
        ) from None
    except RecursionError:
        raise ValueError("its JSON is nested too deeply") from None


def _members(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for name, value in pairs:
        if name in members:
            raise ValueError(f"it gives {name!r} twice")
        members[name] = _without_nulls(value)
    return members


def _without_nulls(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_without_nulls, value))
    return math.nan if value is None else value
