"""Fills a sample's values into a program's arguments and files."""

import re
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from pyuq.reading.text import evident_encoding

ENDING = ".template"

_PLACEHOLDER = re.compile(r"\{([^{}:\s]+)(?::([^{}]*))?\}")


def _written(value: Any, form: str) -> str:
    """An array's numbers are parted by spaces, last axis fastest."""
    if isinstance(value, list):
        return " ".join(_written(one, form) for one in value)
    return format(value, form)


def filled(text: str, values: Mapping[str, Any]) -> str:
    """Braces around anything else stay as they are."""
    return _PLACEHOLDER.sub(
        lambda found: (
            _written(values[found[1]], found[2] or "") if found[1] in values else found[0]
        ),
        text,
    )


def check_braces(text: str, values: Mapping[str, Any], source: str) -> None:
    """A misspelt name would reach the program as it is, and many read such text as 0."""
    known = {name.lower(): name for name in values}
    for name, _ in _PLACEHOLDER.findall(text):
        if name not in values and (close := get_close_matches(name.lower(), known, 1, 0.75)):
            raise ValueError(
                f"{source} has {{{name}}}, which is no input; did you mean {known[close[0]]!r}?"
            )
    try:
        filled(text, values)
    except ValueError as error:
        raise ValueError(f"{source} has a format that does not fit its value: {error}") from None


def check_template(path: Path, values: Mapping[str, Any]) -> None:
    check_braces(_read(path)[0], values, path.name)


def fill_template(path: Path, values: Mapping[str, Any]) -> None:
    """The file loses its ending, and keeps its encoding and every other byte."""
    text, encoding = _read(path)
    path.rename(path.with_suffix("")).write_bytes(filled(text, values).encode(encoding))


def _read(path: Path) -> tuple[str, str]:
    raw = path.read_bytes()
    encoding = evident_encoding(raw) or "utf-8"
    try:
        return raw.decode(encoding), encoding
    except UnicodeDecodeError:  # Latin-1 has a character for every byte.
        return raw.decode("latin-1"), "latin-1"
