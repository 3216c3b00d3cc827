"""Puts the fields of a Gmsh file in the order of its nodes and elements.

Each value in the file carries the number of its node or element. meshio ignores those numbers, and
takes the values in the order in which they were written.
"""

import re
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

Take = Callable[[str, int], np.ndarray]  # gives the next so many numbers of a NumPy type


def _sections(raw: bytes, name: bytes) -> Iterator[bytes]:
    pattern = rb"^\$%b\r?\n(.*?)\$End%b" % (name, name)
    return (found[1] for found in re.finditer(pattern, raw, re.DOTALL | re.MULTILINE))


def _taker(body: bytes, is_text: bool) -> Take:
    words, position = iter(body.split() if is_text else ()), 0

    def take(kind: str, count: int) -> np.ndarray:
        nonlocal position
        if is_text:
            return np.array(list(islice(words, count)), float).astype(kind)
        values = np.frombuffer(body, kind, count, position)
        position += values.nbytes
        return values

    return take


def _first_column(lines: list[bytes]) -> np.ndarray:
    return np.array([int(line.split(None, 1)[0]) for line in lines if line.strip()], int)


def _numbers_in_blocks(take: Take, size: str, widths: list[int] | None) -> np.ndarray:
    """In format 4.1: of the nodes, or of elements that have `widths` nodes in each block."""
    found = []
    for block in range(int(take(size, 4)[0])):
        take("i4", 3)
        count = int(take(size, 1)[0])
        step = 1 + widths[block] if widths else 1
        found.append(take(size, count * step)[::step])
        take("f8", 0 if widths else 3 * count)
    return np.concatenate(found).astype(int)


def _numbered_fields(raw: bytes, section: bytes, is_text: bool) -> dict[str, np.ndarray]:
    """The numbers of each field's rows. meshio takes a binary field only if they count from 1."""
    found = {}
    for body in _sections(raw, section):
        lines = iter(body.splitlines())
        texts, _, integers = (list(islice(lines, int(next(lines)))) for _ in range(3))
        name, count = texts[0].decode().strip().replace('"', ""), int(integers[2])
        rows = np.array(b" ".join(lines).split(), float) if is_text else np.arange(1, count + 1)
        found[name] = rows.reshape(count, -1)[:, 0].astype(int)
    return found


def _reordered(name: str, values: np.ndarray, written: np.ndarray, wanted: Any) -> np.ndarray:
    if not np.array_equal(np.sort(written), np.sort(wanted)):
        raise ValueError(f"the field {name} is not given once for each of its nodes or elements")
    order = np.argsort(written)
    return values[order[np.searchsorted(written, wanted, sorter=order)]]


def put_in_order(path: Path, mesh: Any) -> None:
    """Reorder the fields of `mesh`, which meshio has read from `path`."""
    raw = path.read_bytes()
    version, kind, size = next(_sections(raw, b"MeshFormat")).split()[:3]
    is_text, widths = kind == b"0", [block.data.shape[1] for block in mesh.cells]

    def numbers(section: bytes, own_widths: list[int] | None) -> np.ndarray:
        body = next(_sections(raw, section))
        if version.startswith(b"2"):
            count, _, rest = body.partition(b"\n")
            return _first_column(rest.splitlines()) if is_text else np.arange(1, int(count) + 1)
        if version == b"4.0":
            raise ValueError("fields are read from Gmsh's formats 2.2 and 4.1, and not from 4.0")
        return _numbers_in_blocks(_taker(body, is_text), f"u{int(size)}", own_widths)

    if fields := _numbered_fields(raw, b"NodeData", is_text):
        nodes = numbers(b"Nodes", None)
        for name, written in fields.items():
            mesh.point_data[name] = _reordered(name, mesh.point_data[name], written, nodes)
    if fields := _numbered_fields(raw, b"ElementData", is_text):
        elements, ends = numbers(b"Elements", widths), np.cumsum([len(x) for x in mesh.cells])
        for name, written in fields.items():
            values = _reordered(name, np.concatenate(mesh.cell_data[name]), written, elements)
            mesh.cell_data[name] = np.split(values, ends[:-1])
