"""Finds the columns' names among the lines above a table's numbers."""

import re
import unicodedata
from collections.abc import Iterator, Sequence

from pyuq.reading.cells import SPACES, filled, split, uncommented

_SEARCHED = 4  # lines above the numbers
_UNIT = re.compile(r"\s*(\[[^\]]*\]|\([^)]*\))$")
_PLAIN_UNIT = re.compile(r"(([kmµnpM]?(s|m|g|N|Pa|J|W|K|Hz|mol)|-|%|deg|rad)([/ *·^]|-?\d)*)*+")
_GROUP = re.compile(r"(\w+)\((\w+(?:,? \w+)+)\)")  # OpenFOAM's forces(pressure viscous)
# A column's number before its name: [1]=time, [1] time, (1) time, 1:time, 1. time or 01_time
_NUMBERING = re.compile(r'(?<![^\s,;|"])[\[(]?(\d{1,4})(?:[\])][=:]?|[=:_]|\.(?!\d))')
_WORD_AND_UNIT = re.compile(r"\S+(?:\s+(?:\[[^\]]*\]|\([^)]*\)))?")


def folded(name: str) -> str:
    """A name without its case, and with one spelling of spaces, hyphens and underscores."""
    return re.sub(r"[\s_-]+", " ", unicodedata.normalize("NFKC", name).casefold()).strip()


def bare(name: str) -> str:
    """The same, without a unit in brackets."""
    return _UNIT.sub("", folded(name))


def name_and_unit(label: str) -> tuple[str, str]:
    """Of "stress [MPa]" or "stress (MPa)". Brackets may also hold an index, as in "x[1]"."""
    unit = _UNIT.search(label)
    if not unit or not unit.start() or re.fullmatch(r"[\d, ]*", unit[1][1:-1]):
        return label, ""
    # With no space before it, "max(x)" is a name.
    is_call = unit[0].startswith("(") and not _PLAIN_UNIT.fullmatch(unit[1][1:-1])
    return (label, "") if is_call else (label[: unit.start()], unit[1][1:-1].strip())


def find_names(above: Sequence[str], delimiter: str, width: int, vectors: bool) -> list[str]:
    """The names of `width` columns, or empty ones. With `vectors`, a name may stand for three."""
    lines = [(uncommented(line) or line, uncommented(line) is None) for line in above[-_SEARCHED:]]
    if len(lines) > 1 and lines[-1][0].strip() == "Time" and lines[-2][0].startswith("Probe"):
        probes = " ".join(f"probe_{number}" for number in lines[-2][0].split()[1:])
        lines = [(f"Time {probes}", False)]
    found = []
    for line, plain in lines:
        for names in _readings(line, delimiter, plain):
            if vectors and 3 * len(names) - 2 == width:
                names = [names[0], *(f"{name}_{axis}" for name in names[1:] for axis in "xyz")]
            if len(names) == width and any(map(bare, names)):  # not a row of units in brackets
                found.append(names)
                break
    # Units with no brackets may lie between the names and the numbers.
    found = [names for names in found if not _are_units(names)] or found
    timed = [names for names in found if "time" in map(bare, names)]
    chosen = (timed or found or [[""] * width])[-1]
    # This form is unmistakable, so it is dropped even where columns have been moved or added.
    return [re.sub(r"^\[\d+\]=", "", tidy(name)) for name in chosen]


def tidy(name: str) -> str:
    """Fit to print, and without the quotes that a second saving has left around it."""
    name = "".join(c if c.isprintable() else " " for c in name)
    return name[1:-1].strip() if re.fullmatch('"[^"]+"', name) else name


def _are_units(cells: Sequence[str]) -> bool:
    return all(map(_PLAIN_UNIT.fullmatch, cells))


def _numbered_names(line: str) -> list[str]:
    """The names without their numbers, if each has its column's number and they all differ."""
    before, *parts = (part.strip(' \t,;|"') for part in _NUMBERING.split(line))
    numbers, names = list(map(int, parts[::2])), parts[1::2]
    in_order = any(numbers == list(range(first, first + len(names))) for first in (0, 1))
    distinct = all(names) and len(set(names)) == len(names) > 1
    return names if in_order and distinct and not before else []


def _readings(line: str, delimiter: str, plain: bool) -> Iterator[list[str]]:
    """The ways to split a line into names, most likely first."""
    if numbered := _numbered_names(line):
        yield numbered
    if delimiter != SPACES:
        yield filled(split(line, delimiter))
        if plain and delimiter != "\t":
            return
    spelt_out = _GROUP.sub(
        lambda group: " ".join(f"{group[1]}_{part}" for part in re.split(",? ", group[2])), line
    )
    yield split(spelt_out, SPACES)
    yield _WORD_AND_UNIT.findall(line)
    yield re.split(r"\s*\t\s*|\s{2,}", line.strip())
    yield filled(split(line, ","))
    yield [line.strip().strip('"')]
