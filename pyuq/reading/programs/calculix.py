"""CalculiX's .frd file of results, in its text form. meshio does not read it.

Records have fixed columns, and numbers may touch. A block starts with a line such as "    2C" for
the nodes, "    3C" for the elements or " -4  STRESS" for a field, and ends with " -3".
"""

from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

_TYPES = {1: "hexahedron", 2: "wedge", 3: "tetra", 4: "hexahedron20", 5: "wedge15", 6: "tetra10"}
_TYPES |= {7: "triangle", 8: "triangle6", 9: "quad", 10: "quad8", 11: "line", 12: "line3"}
_KEY, _NUMBER, _VALUE = 3, 10, 12  # columns
_STEP = slice(6, 24)  # the columns of a field's "  100C" line that give its step and its time


def _fields(text: str, width: int) -> list[str]:
    return [text[start : start + width] for start in range(0, len(text), width)]


def _records(lines: Iterator[str]) -> Iterator[list[str]]:
    """Each " -1" line of a block, with the " -2" lines that continue it."""
    record: list[str] = []
    for line in lines:
        if line.startswith((" -1", " -3")) and record:
            yield record
            record = []
        if line.startswith(" -3"):
            return
        if line.startswith((" -1", " -2")):
            record.append(line[_KEY:].rstrip())
    raise ValueError("it ends inside a block")


def _by_node(lines: Iterator[str]) -> dict[int, list[float]]:
    return {
        int(record[0][:_NUMBER]): [float(x) for y in record for x in _fields(y[_NUMBER:], _VALUE)]
        for record in _records(lines)
    }


def _read(lines: Iterator[str]) -> tuple[np.ndarray, list[tuple[str, Any]], dict[str, np.ndarray]]:
    nodes: dict[int, list[float]] = {}
    elements, fields, step = [], dict[str, np.ndarray](), ""
    for line in lines:
        if line.startswith("    2C"):
            nodes = _by_node(lines)
        elif line.startswith("    3C"):
            index = {number: row for row, number in enumerate(nodes)}
            for head, *rest in _records(lines):
                own = [index[int(text)] for row in rest for text in _fields(row, _NUMBER)]
                elements.append((_TYPES[int(head[_NUMBER : _NUMBER + 5])], own))
        elif line.startswith("  100C") and line[_STEP] != step:
            step, fields = line[_STEP], {}
        elif line.startswith(" -4") and (values := _by_node(lines)):
            missing = [np.nan] * len(next(iter(values.values())))
            fields[line[5:13].strip()] = np.array([values.get(node, missing) for node in nodes])
        elif line.strip() == "9999":
            runs = groupby(elements, lambda element: element[0])
            cells = [(kind, np.array([own for _, own in run])) for kind, run in runs]
            return np.array(list(nodes.values())), cells, fields
    raise ValueError("it lacks the closing line 9999, so the solver did not finish")


def read_results(path: Path) -> tuple[np.ndarray, list[tuple[str, Any]], dict[str, np.ndarray]]:
    """The points, the cells, and the nodal fields of the last step."""
    try:
        with path.open(encoding="latin-1") as file:
            return _read(file)
    except (ValueError, KeyError) as error:
        raise ValueError(
            f"{path}: it is not a whole .frd file in text form ({error}). *NODE FILE and *EL FILE "
            "write that form"
        ) from None
