"""Fills a sample's values into a program's arguments and files.

A placeholder is `{name}`, `{name:format}` or `{name[index]:format}`. Any other text in braces is
the deck's own, and so is everything of the form `${...}`. Doubled braces are no escape, because
decks such as Gmsh's need a value inside braces. The escape is `{text:literal}`, for `{text}`.
"""

import re
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pyuq.models.own import formats
from pyuq.reading.text import evident_encoding

ENDING = ".template"

Values = Mapping[str, Any]  # numbers and nested lists of them, by name

_BRACES = re.compile(r"(?<!\$)\{([^{}]*)\}")
_INDEXED = re.compile(r"(.+?)((?:\[ *-?\d+(?: *, *-?\d+)* *\])+)")
_WORD = re.compile(r"([^:\s]+)(?::.*)?", re.DOTALL)
_LITERAL = ":literal"
_NEAR_MISS = 0.75  # difflib's similarity, from which a word counts as a misspelt name


class Placeholder(NamedTuple):
    """One pair of braces that stands for an input."""

    source: str  # the file or argument that it is in, for messages
    text: str
    name: str
    indices: tuple[int, ...]
    form: str
    has_columns: bool  # False for a whole argument, whose length cannot move any other text

    def numbers(self, values: Values) -> list[Any]:
        """The numbers that it stands for, last axis fastest."""
        value = values[self.name]
        if not isinstance(value, list):
            return [value]
        array = np.array(value)
        if self.indices and not (
            len(self.indices) == array.ndim
            and all(-size <= at < size for at, size in zip(self.indices, array.shape, strict=True))
        ):
            raise self._refusal(
                f"but {self.name} has shape {array.shape}: give one index for each axis, from 0"
            )
        return np.ravel(array[self.indices]).tolist()

    def written(self, values: Values) -> str:
        """An array's numbers are separated by spaces."""
        numbers = self.numbers(values)
        try:
            texts = [format(number, self.form) for number in numbers]
        except (ValueError, OverflowError) as error:
            raise self._refusal(
                f"a format that does not fit its value: {error}. {_escape_advice(self.text)}"
            ) from None
        width = formats.columns(self.form) if self.has_columns else None
        if width and len(longest := max(texts, key=len, default="")) > width:
            raise self._refusal(
                f"but the value {longest.strip()} overflows its {width} columns, and would shift "
                "the rest of the line. Use a wider field, fewer digits, or no width"
            )
        return " ".join(texts)

    def check_format(self, samples: list[Values]) -> None:
        """Refuse a format that cannot write `samples`, or that rounds their differences away."""
        for values in samples:
            self.written(values)
        if isinstance(samples[0][self.name], str):
            return
        if loss := formats.loss(self.form, [self.numbers(values) for values in samples]):
            raise self._refusal(
                f"a format that loses its input: {loss}. Use more digits, a format with an "
                "exponent such as .6e, or no format"
            )

    def _refusal(self, reason: str) -> ValueError:
        return ValueError(f"{self.source} has {self.text}, {reason}")


def _escape_advice(text: str) -> str:
    return f"If these braces are the program's own, write {text[:-1]}{_LITERAL}}}"


def _parsed(
    found: re.Match[str], values: Values, source: str, is_argument: bool
) -> Placeholder | None:
    """None if the braces hold no input. A name may contain colons, so the longest is taken."""
    parts, has_columns = found[1].split(":"), not (is_argument and found[0] == found.string)
    for cut in range(len(parts), 0, -1):
        name, form = ":".join(parts[:cut]), ":".join(parts[cut:])
        if name in values:
            return Placeholder(source, found[0], name, (), form, has_columns)
        if (entry := _INDEXED.fullmatch(name)) and isinstance(values.get(entry[1]), list):
            indices = tuple(map(int, re.findall(r"-?\d+", entry[2])))
            return Placeholder(source, found[0], entry[1], indices, form, has_columns)
    return None


def filled(text: str, values: Values, source: str, *, is_argument: bool = False) -> str:
    """`text` with its placeholders replaced. `source` names it in errors."""

    def replacement(found: re.Match[str]) -> str:
        if found[1].endswith(_LITERAL):
            return f"{{{found[1].removesuffix(_LITERAL)}}}"
        placeholder = _parsed(found, values, source, is_argument)
        return placeholder.written(values) if placeholder else found[0]

    return _BRACES.sub(replacement, text)


def placeholders(
    text: str, values: Values, source: str, *, is_argument: bool = False
) -> list[Placeholder]:
    """Those in `text`. A misspelt name is refused, since many programs would read it as 0."""
    known, result = {key.lower(): key for key in values}, []
    name, line, counted = source, 1, 0
    for found in _BRACES.finditer(text):
        if found[1].endswith(_LITERAL):
            continue
        if name.endswith(ENDING):
            line, counted = line + text.count("\n", counted, found.start()), found.start()
            source = f"line {line} of {name}"
        if placeholder := _parsed(found, values, source, is_argument):
            placeholder.numbers(values)
            result.append(placeholder)
        elif (word := _WORD.fullmatch(found[1])) and (
            close := get_close_matches(word[1].lower(), known, 1, _NEAR_MISS)
        ):
            raise ValueError(
                f"{source} has {found[0]}, which is no input; did you mean {known[close[0]]!r}? "
                + _escape_advice(found[0])
            )
    return result


def template_placeholders(path: Path, values: Values) -> list[Placeholder]:
    return placeholders(read_template(path)[0], values, path.name)


def fill_template(path: Path, values: Values) -> None:
    """The file loses its ending, and keeps its encoding and every other byte."""
    text, encoding = read_template(path)
    path.rename(path.with_suffix("")).write_bytes(filled(text, values, path.name).encode(encoding))


def read_template(path: Path) -> tuple[str, str]:
    raw = path.read_bytes()
    encoding = evident_encoding(raw) or "utf-8"
    try:
        return raw.decode(encoding), encoding
    except UnicodeDecodeError:  # Latin-1 has a character for every byte.
        return raw.decode("latin-1"), "latin-1"
