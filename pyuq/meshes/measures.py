"""The sizes and centres of cells, and the weights of their nodes in integrals and in norms."""

import math
from typing import Any, NamedTuple

import numpy as np

from pyuq.meshes.blocks import GAP, Block, faces_of
from pyuq.meshes.elements import Element

_FLAT = 1e-14  # a cell's size over the product of its edges' lengths
_CHUNK = 2**18  # quadrature points at a time, which bounds the memory
_MOST_FOLDED = 0.1  # of a cell's size may be turned inside out, as at the notch of a dart
_LEAST_SHARE = 1e-3  # of a cell's size, for a node's weight to count as positive


class Measures(NamedTuple):
    sizes: np.ndarray  # lengths, areas or volumes
    centres: np.ndarray  # of mass
    convex: np.ndarray  # whether a cell's Jacobian has one sign
    integrals: np.ndarray  # of each point's shape function, which may be negative
    lumped: np.ndarray  # weights for a norm: they have the same sum, and none is negative


class Refused(ValueError):
    """Its arguments are a cell's number in its block, and what is wrong with that cell."""


def _spans(edges: np.ndarray) -> np.ndarray:
    """The determinant of the last two axes, or the tangent or the normal of a line or a surface."""
    if edges.shape[-2] == edges.shape[-1]:
        return np.linalg.det(edges)[..., None]
    return (
        edges[..., 0, :] if edges.shape[-2] == 1 else np.cross(edges[..., 0, :], edges[..., 1, :])
    )


def simplex_sizes(corners: np.ndarray) -> np.ndarray:
    """Zero for those that are flat."""
    edges = corners[:, 1:] - corners[:, :1]
    spans = _spans(edges)
    sizes = np.abs(spans[:, 0]) if spans.shape[1] == 1 else np.linalg.norm(spans, axis=1)
    sizes[sizes <= _FLAT * np.linalg.norm(edges, axis=2).prod(axis=1)] = 0
    return sizes / math.factorial(edges.shape[1])


def _summed(nodes: np.ndarray, shares: np.ndarray, count: int) -> np.ndarray:
    return np.bincount(nodes.ravel(), np.broadcast_to(shares, nodes.shape).ravel(), count)


def measured(points: np.ndarray, block: Block) -> Measures:
    element = block.element
    if element and element.dimension > points.shape[1]:
        raise Refused(0, f"is a {element.shape}, so its points need three coordinates")
    if not element:
        return _of_polytopes(points, block)
    if element.is_simplex:
        sizes = simplex_sizes(corners := points[block.nodes])
        for row in np.flatnonzero(sizes == 0)[:1]:
            raise Refused(row, "is flat")
        weights = _summed(block.nodes, sizes[:, None] / element.corners, len(points))
        return Measures(sizes, corners.mean(axis=1), sizes > 0, weights, weights)
    at, rule = element.quadrature
    tables, step, parts = (element.values(at), element.slopes(at), rule), _CHUNK // len(at) + 1, []
    for start in range(0, len(block.nodes), step):
        parts.append(_mapped(element, points[block.nodes[start : start + step]], start, *tables))
    sizes, centres, convex, *shares = map(np.concatenate, zip(*parts, strict=True))
    return Measures(sizes, centres, convex, *(_summed(block.nodes, x, len(points)) for x in shares))


def _mapped(
    element: Element,
    places: np.ndarray,
    first: int,
    values: np.ndarray,
    slopes: np.ndarray,
    rule: np.ndarray,
) -> tuple[Any, ...]:
    """By quadrature over the isoparametric map, so that warped and curved cells are exact."""
    origins = places[:, 0]
    places = places - origins[:, None]
    jacobians = slopes.reshape(-1, values.shape[1]) @ places
    jacobians = jacobians.reshape(len(places), len(rule), element.dimension, -1)
    spans = _spans(jacobians)
    whole = np.einsum("cqd,q->cd", spans, rule)
    signs = np.where(np.einsum("cqd,cd->cq", spans, whole) > 0, 1, -1)
    masses = signs * np.linalg.norm(spans, axis=2) * rule
    sizes, absolute = masses.sum(axis=1), np.abs(masses).sum(axis=1)
    is_flat = absolute <= _FLAT * np.linalg.norm(jacobians, axis=3).prod(axis=2) @ rule
    for row in np.flatnonzero(is_flat | (absolute > (1 + 2 * _MOST_FOLDED) * sizes))[:1]:
        tangled = (
            f"is tangled as a {element.name}. List its corners first, going around each face and "
            "not row by row, as meshio and VTK do"
        )
        raise Refused(first + row, "is flat" if is_flat[row] else tangled)
    integrals = masses @ values
    centres = np.einsum("cn,cnd->cd", integrals, places) / sizes[:, None]
    lumped = integrals.copy()
    if (bad := integrals.min(axis=1) < _LEAST_SHARE * sizes).any():
        shares = _positive(np.abs(masses[bad]) @ values**2, places[bad] - centres[bad, None])
        lumped[bad] = sizes[bad, None] * shares
    return sizes, origins + centres, (signs > 0).all(axis=1), integrals, lumped


def _positive(squares: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Shares of a cell in proportion to the integrals of its squared shape functions.

    That is Hinton, Rock and Zienkiewicz's lumping. The shares are then tilted to put their centre
    at the cell's, which makes them exact for linear fields, unless one would become negative.
    """
    shares = squares / squares.sum(axis=1, keepdims=True)
    mean = np.einsum("cn,cnd->cd", shares, offsets)
    offsets = offsets - mean[:, None]
    spread = np.linalg.pinv(np.einsum("cn,cnd,cne->cde", shares, offsets, offsets), 1e-12, True)
    factors = 1 - np.einsum("cnd,cde,ce->cn", offsets, spread, mean)
    return shares * np.where((factors > 0).all(axis=1, keepdims=True), factors, 1)


def fans(block: Block, count: int) -> tuple[Any, np.ndarray, np.ndarray]:
    """Polygons or polyhedra, split into simplices about the middles of their faces and cells.

    Returns the sparse matrix that makes those middles from the `count` points, the simplices, in
    which the middles are numbered after the points, and the cell of each simplex.
    """
    from scipy.sparse import csr_array

    groups: list[np.ndarray] = []
    simplices, owners = [], []
    for cell, row in enumerate(block.nodes):
        apex = []
        if block.kind == "polyhedron":
            apex = [count + len(groups)]
            groups.append(np.unique(row[row != GAP]))
        for face in faces_of(row):
            ring = face.tolist()
            for edge in zip(ring, ring[1:] + ring[:1], strict=True):
                simplices.append([*apex, count + len(groups), *edge])
            owners += [cell] * len(ring)
            groups.append(face)
    sizes = np.array(list(map(len, groups)))
    entries = np.repeat(1 / sizes, sizes), np.concatenate(groups), np.r_[0, np.cumsum(sizes)]
    return csr_array(entries, (len(groups), count)), np.array(simplices), np.array(owners)


def _of_polytopes(points: np.ndarray, block: Block) -> Measures:
    if block.dimension > points.shape[1]:
        raise Refused(0, "is a polyhedron, so its points need three coordinates")
    middles, simplices, owners = fans(block, len(points))
    corners = np.vstack([points, middles @ points])[simplices]
    edges, each = corners[:, 1:] - corners[:, :1], simplex_sizes(corners)

    def by_cell(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, np.flatnonzero(np.diff(owners, prepend=-1)))

    if block.kind == "polygon":  # Signed areas are right for any outline.
        spans = _spans(edges)
        each *= np.sign(np.sum(spans * by_cell(spans)[owners], axis=1))
    else:
        # The solid angles of the tetrahedra add up to 4π only if they fill the cell once.
        a, b, c = (edges / np.linalg.norm(edges, axis=2, keepdims=True).clip(1e-300)).swapaxes(0, 1)
        triple = np.abs(np.sum(a * np.cross(b, c), axis=1))
        angles = 2 * np.arctan2(triple, 1 + np.sum(a * b + b * c + c * a, axis=1))
        for row in np.flatnonzero(np.abs(by_cell(angles) - 4 * np.pi) > 1e-6)[:1]:
            raise Refused(row, "is not closed, or has a face that is hidden from its middle")
    sizes = by_cell(each)
    for row in np.flatnonzero(sizes <= 0)[:1]:
        raise Refused(row, "is flat")

    def weights(masses: np.ndarray) -> np.ndarray:
        shares = _summed(simplices, masses[:, None] / simplices.shape[1], sum(middles.shape))
        return shares[: len(points)] + shares[len(points) :] @ middles

    centres = by_cell(each[:, None] * corners.mean(axis=1)) / sizes[:, None]
    lumped = weights(np.abs(each) * (sizes / by_cell(np.abs(each)))[owners])
    return Measures(sizes, centres, np.zeros(len(sizes), bool), weights(each), lumped)
