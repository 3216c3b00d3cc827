"""Reads a study's YAML file strictly, and picks one preset's values from it."""

import re
from pathlib import Path
from typing import Any

import yaml

from pyuq.interface.arguments import suggest
from pyuq.reading.text import read_text

PRESETS = ("smoke", "laptop", "workstation", "paper")
_MOST_BYTES = 2**20
_MOST_VALUES = 100_000  # with aliases written out
_DEEPEST = 32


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

    def construct_document(self, node: Any) -> Any:
        """Count the values first, since aliases can make a short file vast, or endless."""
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
        return super().construct_document(node)


_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float",
    re.compile(r"^[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"),
    list("-+.0123456789"),
)


def read_yaml(path: Path) -> Any:
    # Text pasted from a page has no-break spaces, which YAML would take for letters.
    text = read_text(path, _MOST_BYTES).replace("\xa0", " ")
    try:
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        where = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        remedy = ": indent with spaces" if "'\\t'" in str(error.problem) else ""
        raise ValueError(f"{where}{error.problem}{remedy}") from None
    except yaml.YAMLError as error:
        raise ValueError(str(error).splitlines()[0]) from None


def at_preset(value: Any, preset: str, where: str = "") -> Any:
    """Replace every mapping whose keys are the presets' names by its value for `preset`.

    A mapping with the key `only`, which lists presets, is left out at the others. Wherever
    `workstation` is not named, it goes with `laptop`.
    """
    names = [preset, "laptop"] if preset == "workstation" else [preset]
    if not isinstance(value, list | dict):
        return value
    if isinstance(value, dict) and not value.keys().isdisjoint(PRESETS):
        _check_presets(value, where)
        for name in filter(value.__contains__, names):
            return at_preset(value[name], preset, where)
        raise ValueError(f"{where[1:]} has no value for the preset {preset!r}")
    kept = {}
    for key, item in enumerate(value) if isinstance(value, list) else value.items():
        if isinstance(item, dict) and "only" in item:
            item = dict(item)
            if set(names).isdisjoint(_check_presets(item.pop("only"), f"{where}.{key}.only")):
                continue
        kept[key] = at_preset(item, preset, f"{where}.{key}")
    return list(kept.values()) if isinstance(value, list) else kept


def _check_presets(names: Any, where: str) -> list[str]:
    names = list(names) if isinstance(names, list | dict) else [names]
    for name in names:
        if name not in PRESETS:
            raise ValueError(f"{where[1:]}: there is no preset {name!r}; {suggest(name, PRESETS)}")
    return names
