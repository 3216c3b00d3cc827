"""Turns the cells that a user gives into blocks of one type each."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pyuq.interface.arguments import suggest
from pyuq.meshes.elements import HIGHEST_ORDER, SHAPES, Element, elements

GAP = -1  # in a row of nodes, it ends a polyhedron's face, or pads the row
TRANSPOSE = "If each is a column, as in scikit-fem, transpose the array"
_ALIASES = {"curve": "line", "quadrilateral": "quad", "tetrahedron": "tetra", "prism": "wedge"}
_FROM_GRID = {"pixel": ("quad", [0, 1, 3, 2]), "voxel": ("hexahedron", [0, 1, 3, 2, 4, 5, 7, 6])}
_BY_WIDTH = {3: ["triangle"], 4: ["tetra", "quad"], 5: ["pyramid"], 9: ["quad9"]}
_BY_WIDTH |= {6: ["wedge", "triangle6"], 8: ["hexahedron", "quad8"], 10: ["tetra10"]}
_BY_WIDTH |= {13: ["pyramid13"], 14: ["pyramid14"], 15: ["wedge15"], 18: ["wedge18"]}
_BY_WIDTH |= {20: ["hexahedron20"], 27: ["hexahedron27"]}
_SAMPLED = 200  # cells, from which the order of a block's nodes is found
_MOST_BULGE = 0.3  # of an edge's length: how far its middle node may lie from its middle


class Block(NamedTuple):
    kind: str  # meshio's name
    nodes: np.ndarray  # a row for each cell

    @property
    def element(self) -> Element | None:
        """None for polygons and polyhedra."""
        return elements().get(self.kind)

    @property
    def dimension(self) -> int:
        if self.element:
            return self.element.dimension
        return {"vertex": 0, "polygon": 2, "polyhedron": 3}[self.kind]


def is_named(cells: Any) -> bool:
    """Whether the cells come with their types."""
    first = cells[0] if isinstance(cells, list | tuple) and cells else cells
    is_pair = isinstance(first, list | tuple) and len(first) == 2 and isinstance(first[0], str)
    return is_pair or isinstance(cells, Mapping) or hasattr(first, "type")


def padded(rows: list[np.ndarray]) -> np.ndarray:
    """Arrays of rows of nodes, one below another."""
    width = max(one.shape[1] for one in rows)
    return np.vstack(
        [np.pad(x, [(0, 0), (0, width - x.shape[1])], constant_values=GAP) for x in rows]
    )


def faces_of(row: np.ndarray) -> list[np.ndarray]:
    """Of a polyhedron."""
    parts = np.split(row, np.flatnonzero(row == GAP))
    return [face for part in parts if len(face := part[part != GAP])]


def _numbers(given: Any, count: int) -> np.ndarray:
    try:
        numbers = np.array(given, float)
    except (TypeError, ValueError):
        raise ValueError(
            "cells must be an array of numbers, with a row for each. Give cells of several types "
            "by name, as in {'quad': ..., 'triangle': ...}"
        ) from None
    if numbers.ndim != 2 or not numbers.size:
        raise ValueError(f"cells must have a row of nodes for each, not the shape {numbers.shape}")
    wrong = ~((numbers >= 0) & (numbers < count) & (numbers == np.floor(numbers)))
    for row in np.flatnonzero(wrong.any(axis=1))[:1]:
        hint = ". They seem to count from 1: subtract 1" * bool(numbers.min() == 1)
        raise ValueError(
            f"cell {row} has the nodes {numbers[row].tolist()}, but those of points are 0 to "
            f"{count - 1}{hint}"
        )
    return numbers.astype(np.int64)


def _named(name: str, given: Any, count: int) -> Block:
    shape = re.sub(r"^vtk_lagrange_|\d+$", "", str(name).lower())
    shape = _ALIASES.get(shape, shape)
    if shape == "polyhedron":
        cells = [[np.append(_numbers([face], count), GAP) for face in cell] for cell in given]
        return Block(shape, padded([np.concatenate(faces)[None] for faces in cells]))
    if shape == "polygon" and len(set(map(len, given))) > 1:
        return Block(shape, padded([_numbers([cell], count) for cell in given]))
    nodes = _numbers(given, count)
    if shape in ("vertex", "polygon"):
        return Block(shape, nodes)
    if shape in _FROM_GRID and nodes.shape[1] == len(_FROM_GRID[shape][1]):
        return Block(_FROM_GRID[shape][0], nodes[:, _FROM_GRID[shape][1]])
    if shape not in SHAPES:
        known = [*SHAPES, "polygon", "polyhedron"]
        raise ValueError(f"there is no type of cell {name!r}; {suggest(name, known)}")
    kinds = {len(one.nodes): kind for kind, one in elements().items() if one.shape == shape}
    if nodes.shape[1] not in kinds or re.sub(r"\D", "", name) not in ("", str(nodes.shape[1])):
        raise ValueError(
            f"the cells of type {name!r} have {nodes.shape[1]} nodes each. Up to order "
            f"{HIGHEST_ORDER} a {shape} has one of {sorted(kinds)}, and a number in its name must "
            f"be that one. {TRANSPOSE}"
        )
    return Block(kinds[nodes.shape[1]], nodes)


def _has_middles(points: np.ndarray, block: Block) -> bool:
    """Whether the nodes after the corners of a surface cell lie about the middles of its edges."""
    corners = elements()[block.kind].corners
    ends = points[block.nodes[:, :corners]]
    edges = np.roll(ends, -1, axis=1) - ends
    offsets = points[block.nodes[:, corners:]] - ends - edges / 2
    near = np.linalg.norm(offsets, axis=2) <= _MOST_BULGE * np.linalg.norm(edges, axis=2)
    return bool(near.all(axis=1).mean() > 0.5)


def _unnamed(points: np.ndarray, given: Any) -> Block:
    """The type follows from the number of nodes, and where two have that number from the shape."""
    nodes = _numbers(given, len(points))
    if not (kinds := _BY_WIDTH.get(nodes.shape[1])):
        raise ValueError(
            f"cells has shape {nodes.shape}, which does not show their type. Name it, as in "
            f"{{'line': cells}}. {TRANSPOSE}"
        )
    is_surface = not np.ptp(points[nodes].reshape(-1, points.shape[1])[:, 2:], axis=0).any()
    if not is_surface and nodes.shape[1] == 4:
        edges = points[nodes[:, 1:]] - points[nodes[:, :1]]
        scales = np.linalg.norm(edges, axis=2).prod(axis=1)
        is_surface = bool(np.all(np.abs(np.linalg.det(edges)) <= 1e-14 * scales))
    elif not is_surface and len(kinds) > 1:
        is_surface = _has_middles(points, Block(kinds[1], nodes))
    return Block(kinds[-1 if is_surface else 0], nodes)


def blocks_of(points: np.ndarray, cells: Any) -> list[Block]:
    """In the order that they were given in, with those of lower dimensions."""
    if not is_named(cells):
        return [_unnamed(points, cells)]
    if isinstance(cells, Mapping):
        cells = list(cells.items())
    elif hasattr(cells, "type") or isinstance(cells[0], str):
        cells = [cells]
    pairs = [(one.type, one.data) if hasattr(one, "type") else one for one in cells]
    blocks = [_named(name, given, len(points)) for name, given in pairs if len(given)]
    if not any(block.dimension for block in blocks):
        raise ValueError("the mesh has no cells, other than single points")
    return blocks


def of_highest_dimension(blocks: list[Block]) -> tuple[list[Block], np.ndarray]:
    """Those blocks, and for each of all the cells whether it is in one of them."""
    highest = max(block.dimension for block in blocks)
    kept = [np.full(len(block.nodes), block.dimension == highest) for block in blocks]
    return [block for block in blocks if block.dimension == highest], np.concatenate(kept)


def in_standard_order(points: np.ndarray, block: Block) -> Block:
    """With the nodes of high-order cells in the order of the element's.

    Every format lists the corners first, but they differ in the rest, and meshio reorders only
    some. So each node is matched to the place that it lies nearest to in a straight-sided cell.
    """
    from scipy.optimize import linear_sum_assignment

    element = block.element
    if not element or element.order == 1:
        return block
    first = element.corners
    places = points[block.nodes[:: len(block.nodes) // _SAMPLED + 1]]
    places = places - places[:, :1]
    places /= np.abs(places).max(axis=(1, 2), keepdims=True).clip(1e-300)
    straight = elements()[element.shape].values(element.parameters[first:]) @ places[:, :first]
    costs = np.sum((straight[:, :, None] - places[:, None, first:]) ** 2, axis=(0, 3))
    order = np.r_[:first, first + linear_sum_assignment(costs)[1]]
    return Block(block.kind, block.nodes[:, order])
