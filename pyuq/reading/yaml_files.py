"""Reads the YAML of studies and case files strictly, with errors that name the line."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

import yaml

from pyuq.interface.places import Place
from pyuq.reading.numbers import parse_number
from pyuq.reading.text import read_text

_MOST_BYTES = 2**20
_MOST_VALUES = 100_000  # with aliases written out
_DEEPEST = 32
_NUMBER = re.compile(r"[-+−]?(\d+(_\d{3})*\.?\d*|\.\d+)([ed][-+]?\d+)?", re.IGNORECASE)
_REMEDIES = {  # by a part of PyYAML's message
    "'\\t'": "indent with spaces",
    "escape": "put text that has a backslash in single quotes",
    "mapping values are not": "check the indentation, and put text that has ': ' in quotes",
    "got '{'": "put a word that has braces in quotes, or close the bracket before it",
    "got '['": "put a word that has brackets in quotes, or close the bracket before it",
    "expected ',' or": "close the bracket, or put text that has punctuation in quotes",
    "<block end>": "check the indentation, and put text that starts with a bracket in quotes",
    "expected ':'": "write each entry as key: value",
    "cannot start any token": "put that text in quotes",
    "alphabetic or numeric": "put text that starts with * or & in quotes",
    "undefined alias": "put text that starts with * in quotes",
    "end of stream": "close the quote",
}


class _Loader(yaml.SafeLoader):
    """Refuses a repeated key and deep nesting, and reads 1e-3 as a number, as YAML 1.2 does."""

    depth = 0
    values = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        self.depth += 1
        self.values += 1
        if self.values > 2 * _MOST_VALUES:  # Keys count here too.
            raise ValueError(f"it has over {_MOST_VALUES:,} values")
        if self.depth > _DEEPEST:
            raise ValueError(f"it is nested more than {_DEEPEST} deep")
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node

    def compose_mapping_node(self, anchor: Any) -> Any:
        node, seen = super().compose_mapping_node(anchor), set()
        for key, _ in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise ValueError(f"line {node.start_mark.line + 1}: a key must be a single word")
            if key.value in seen:
                raise ValueError(f"line {key.start_mark.line + 1} repeats the key {key.value!r}")
            seen.add(key.value)
        return node

    def compose_document(self) -> Any:
        """Count the values, since aliases can make a short file vast, or endless."""
        node = super().compose_document()
        waiting, count = [(node, 0)], 0
        while waiting:
            (item, depth), count = waiting.pop(), count + 1
            if count > _MOST_VALUES or depth > _DEEPEST:
                raise ValueError(
                    f"its aliases make over {_MOST_VALUES:,} values, or nest over {_DEEPEST} deep"
                )
            if isinstance(item, yaml.MappingNode):
                waiting += [(value, depth + 1) for _, value in item.value]
            elif isinstance(item, yaml.SequenceNode):
                waiting += [(value, depth + 1) for value in item.value]
        return node


_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float",
    re.compile(r"^[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"),
    list("-+.0123456789"),
)


def yaml_text(path: Path) -> str:
    # Text pasted from a page has no-break spaces, which YAML would take for letters.
    return read_text(path, _MOST_BYTES).replace("\xa0", " ").replace("\u200b", "")


def _parsed(parse: Callable[[str, Any], Any], text: str) -> Any:
    while True:
        try:
            return parse(text, _Loader)
        except yaml.MarkedYAMLError as error:
            mark, problem = error.problem_mark, str(error.problem)
            rest = text[mark.index - mark.column :].partition("\n")[0] if mark else ""
            # YAML allows tabs except in indentation, and PyYAML does not.
            if mark and "'\\t'" in problem and (rest[: mark.column].strip() or not rest.strip()):
                text = f"{text[: mark.index]} {text[mark.index + 1 :]}"
                continue
            where = f"line {mark.line + 1}: " if mark else ""
            opened = error.context_mark
            if mark and opened and opened.line < mark.line and "block" not in str(error.context):
                problem += f", in what starts on line {opened.line + 1}"
            remedies = [f": {remedy}" for key, remedy in _REMEDIES.items() if key in problem]
            raise ValueError(f"{where}{problem}{''.join(remedies[:1])}") from None
        except yaml.reader.ReaderError as error:
            line = text.count("\n", 0, error.position) + 1
            raise ValueError(f"line {line} has a control character: delete it") from None


def read_yaml(path: Path) -> Any:
    return _parsed(yaml.load, yaml_text(path))


class _AsWritten:
    """A number that goes into a deck or a command as it was typed, such as 1.10 or 007."""

    text: str

    def written_as(self, text: str) -> Self:
        self.text = text
        return self

    def __str__(self) -> str:
        return self.text

    def __format__(self, form: str) -> str:
        return super().__format__(form) if form else self.text


class _Whole(_AsWritten, int):
    pass


class _Fraction(_AsWritten, float):
    pass


def _scalar(node: yaml.ScalarNode) -> Any:
    text = node.value
    if node.style and not _NUMBER.fullmatch(text):  # It is in quotes.
        return text
    if text[:1] in ("“", "‘", "„") or text[-1:] in ("”", "’"):
        raise ValueError(
            f"line {node.start_mark.line + 1}: {text} has curly quotes: use plain ones"
        )
    if not _NUMBER.fullmatch(text):
        return text or None
    plain = text.replace("−", "-").replace("_", "")
    if plain.lstrip("+-").isdecimal():
        return _Whole(plain).written_as(text.replace("−", "-"))
    return _Fraction(parse_number(plain, ".") or 0).written_as(text.replace("−", "-"))


def located_yaml(text: str) -> tuple[Any, dict[Place, int]]:
    """Its values, and the line of each. A value is a number or text, so `no` and `on` are words.

    An empty value is None. `{name}` with no quotes, which YAML takes for a mapping, is that text.
    """
    lines: dict[Place, int] = {}
    merger = _Loader("")

    def value(node: Any, place: Place) -> Any:
        lines.setdefault(place, node.start_mark.line + 1)
        if isinstance(node, yaml.ScalarNode):
            return _scalar(node)
        if isinstance(node, yaml.SequenceNode):
            return [value(one, (*place, index)) for index, one in enumerate(node.value)]
        merger.flatten_mapping(node)
        source = text[node.start_mark.index : node.end_mark.index]
        if node.flow_style and re.fullmatch(r"\{[^\s,{}]*[^\s,{}:]\}", source):
            return source
        lines.update({(*place, key.value): key.start_mark.line + 1 for key, _ in node.value})
        return {key.value: value(one, (*place, key.value)) for key, one in node.value}

    def parse(own: str, loader: Any) -> Any:
        return (root := yaml.compose(own, loader)) and value(root, ())

    return _parsed(parse, text), lines
