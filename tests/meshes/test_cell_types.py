"""Every type of cell, against exact volumes and integrals."""

import math
from itertools import permutations

import numpy as np
import pytest
from checkout import ROOT
from matplotlib.figure import Figure
from scipy import stats

import pyuq
from pyuq.meshes.elements import elements
from pyuq.models.layout import Layout
from pyuq.plots.meshes import draw_mesh
from pyuq.reading.meshes import load_meshio

meshio = load_meshio()
SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
CUBE = np.array([(*xy, z) for z in (0, 1) for xy in SQUARE], float)
FACES = [[0, 3, 2, 1], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]
SPLITS = {  # of the unit square or cube
    "quad": [CUBE[:4]],
    "triangle": CUBE[[[0, 1, 2], [0, 2, 3]]],
    "hexahedron": [CUBE],
    "wedge": CUBE[[[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]]],
    "pyramid": [np.vstack([CUBE[face], [0.5] * 3]) for face in FACES],
    "tetra": [np.cumsum([np.zeros(3), *axes], axis=0) for axes in permutations(np.eye(3))],
}
KINDS = [name for name, one in elements().items() if one.shape in SPLITS and one.order <= 2]


def grid(kind, count, move=lambda points: points):
    """The unit square with z = 0, or the unit cube, with its nodes in a random order."""
    element = elements()[kind]
    straight = elements()[element.shape].values(element.parameters)
    shifts = np.argwhere(np.ones((count, count, count if element.dimension == 3 else 1)))
    places = np.array([straight @ (x + shift) for shift in shifts for x in SPLITS[element.shape]])
    points, cells = np.unique(places.reshape(-1, 3).round(12) + 0.0, axis=0, return_inverse=True)
    order = np.random.default_rng(count).permutation(len(points))
    return move(points[order] / count), np.argsort(order)[cells].reshape(len(places), -1)


def warped(points):
    """It moves the inner nodes, and keeps the domain."""
    axes = 3 if points[:, 2].any() else 2
    bump = np.prod(np.sin(np.pi * points[:, :axes]), axis=1, keepdims=True)
    return points + bump * [0.07, -0.05, 0.06 * (axes == 3)]


@pytest.mark.parametrize("kind", [*KINDS, "triangle10", "quad16", "tetra20", "hexahedron64"])
@pytest.mark.parametrize("on", ["nodes", "cells"])
def test_warped_cells_integrate_a_linear_field_exactly(kind, on):
    points, cells = grid(kind, 3, warped)
    layout = Layout.on(pyuq.Mesh(points + 1000, [(kind, cells)], on=on))
    field = 2 * (layout.places["x"] - 1000) + 6 * (layout.places["y"] - 1000)
    assert layout.weights.min() > 0
    for weights in (layout.weights, layout.test_weights(None)):
        assert (weights.sum(), weights @ field) == pytest.approx((1, 4), rel=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_a_plain_array_shows_its_type(kind):
    mesh = pyuq.Mesh(*grid(kind, 2, warped))
    assert [block.kind for block in mesh._blocks] == [kind]


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind[-1].isdigit()])
def test_quadratic_cells_integrate_a_quadratic_whatever_the_order_of_their_nodes(kind):
    points, cells = grid(kind, 2)
    corners = elements()[kind].corners
    cells[:, corners:] = cells[:, corners:][:, ::-1]
    mesh = pyuq.Mesh(points, {kind: cells})
    integral = Layout.on(mesh).test_weights(lambda x, y, z: 3 * x**2 + 4 * x * y).sum()
    assert integral == pytest.approx(2)
    np.testing.assert_array_equal(mesh.cells, cells)


@pytest.mark.parametrize(("kind", "order"), [("quad", 2), ("quad8", 4), ("triangle6", 4)])
def test_a_curved_surface_has_its_area_to_the_cells_order(kind, order):
    def helicoid(points):
        angle, radius = np.pi / 2 * points[:, 0], 1 + points[:, 1]
        return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), angle])

    exact = np.pi / 4 * np.diff([r * math.hypot(r, 1) + math.asinh(r) for r in (1, 2)])[0]
    errors = []
    for count in (4, 8):
        points, cells = grid(kind, count, helicoid)
        errors.append(Layout.on(pyuq.Mesh(points, {kind: cells})).weights.sum() - exact)
    assert math.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize("kind", KINDS)
def test_a_linear_field_is_carried_with_no_negative_weight(kind):
    coarse, fine = (pyuq.Mesh(*grid(kind, count, warped)) for count in (2, 3))
    matrix = fine._transfer(coarse)
    assert matrix.min() >= 0
    np.testing.assert_allclose(matrix @ coarse.points, fine.points, atol=1e-9)


def test_hexahedra_carry_a_trilinear_field_exactly():
    coarse, fine = (pyuq.Mesh(*grid("hexahedron", count)) for count in (2, 5))
    carried = fine._transfer(coarse) @ coarse.points.prod(axis=1)
    np.testing.assert_allclose(carried, fine.points.prod(axis=1), atol=1e-12)


def test_other_cells_have_their_measure():
    def size(points, cells):
        layout = Layout.on(pyuq.Mesh(points, cells))
        return layout.weights.sum(), layout.test_weights(lambda x, *_: x).sum()

    assert size(CUBE, {"hexahedron": [[0, 1, 2, 2, 4, 5, 6, 6]]}) == pytest.approx((1 / 2, 1 / 3))
    assert size(CUBE, {"polyhedron8": [FACES]}) == pytest.approx((1, 1 / 2))
    assert size(CUBE, {"line": [[0, 1], [1, 2], [1, 5]]}) == pytest.approx((3, 5 / 2))
    assert size(CUBE, {"VTK_LAGRANGE_HEXAHEDRON": [range(8)]}) == pytest.approx((1, 1 / 2))
    hook = [(0, 0), (5, 0), (5, 1), (1, 1), (1, 5), (0, 5)]  # Its middle lies outside it.
    assert size(hook, {"polygon": [range(6)]}) == pytest.approx((9, 14.5))
    dart = [(0, 0), (1, 0), (0.4, 0.4), (0, 1), (1, 1)]
    assert size(dart, {"quad": [[0, 1, 2, 3], [1, 4, 3, 2]]}) == pytest.approx((1, 1 / 2))
    with pytest.raises(ValueError, match="not closed"):
        pyuq.Mesh(CUBE, {"polyhedron": [FACES[1:]]})
    with pytest.raises(ValueError, match="tangled"):
        pyuq.Mesh(CUBE, [[0, 1, 3, 2, 4, 5, 7, 6]])
    with pytest.raises(ValueError, match=r"cells 0 and 1, .* overlap"):
        pyuq.Mesh(CUBE, {"hexahedron": [range(8)], "pyramid": [[0, 1, 2, 3, 6]]})


def mixed(count, on):
    """Wedges between two runs of hexahedra, with boundary cells and two unused nodes."""
    points, cells = grid("hexahedron", count)
    points, cells = np.vstack([[9, 9, 9], points, [0.5, 0.5, 7]]), cells + 1
    wedges = cells[1:3][:, [[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]]].reshape(-1, 6)
    blocks = [("quad", cells[:2, :4]), ("hexahedron", cells[:1]), ("wedge", wedges)]
    blocks += [("vertex", [[0]]), ("hexahedron", cells[3:])]
    return meshio.Mesh(points, blocks), pyuq.Mesh(points, blocks, on=on)


@pytest.mark.filterwarnings("ignore:the output was the same")
@pytest.mark.parametrize("on", ["nodes", "cells"])
def test_a_mixed_mesh_keeps_its_order_through_a_run_and_its_files(on, tmp_path):
    given, meshes = zip(*(mixed(count, on) for count in (2, 4)), strict=True)

    def heights(level, wanted=lambda block: True):
        points, blocks = given[level].points, filter(wanted, given[level].cells)
        centres = np.vstack([points[block.data].mean(axis=1) for block in blocks])
        return (points if on == "nodes" else centres)[:, 2]

    model = pyuq.FunctionModel(
        lambda level, x: 0 * x + heights(level), inputs=[stats.norm()], mesh=meshes, work=[1, 8]
    )
    result = pyuq.mlmc(model, samples=[4, 4], seed=1, store=tmp_path / "a.db")
    expected = heights(1, lambda block: block.dim == 3)
    result.save(tmp_path / "a.nc")
    for one in (result, pyuq.load(tmp_path / "a.nc")):
        np.testing.assert_allclose(one.mean, expected, atol=1e-12)
        assert one.norm(0 * one.mean + 1) == pytest.approx(1)
    np.testing.assert_allclose(pyuq.samples(tmp_path / "a.db")["z"], expected)
    one.save(tmp_path / "a.vtu")
    file = meshio.read(tmp_path / "a.vtu")
    assert [block.type for block in file.cells] == ["hexahedron", "wedge", "hexahedron"]
    values = file.point_data["mean"] if on == "nodes" else np.concatenate(file.cell_data["mean"])
    np.testing.assert_allclose(values, expected, atol=1e-12)
    np.testing.assert_array_equal(pyuq.Mesh.read(tmp_path / "a.vtu").cells, meshes[1].cells)
    image = draw_mesh(Figure().subplots(), meshes[1], expected)
    assert image.get_clim() == ((0, 1) if on == "nodes" else (1 / 8, 7 / 8))


def test_a_flat_mesh_with_z_goes_with_one_without():
    points, cells = grid("quad", 2)
    coarse, fine = pyuq.Mesh(points[:, :2], cells), pyuq.Mesh(*grid("triangle6", 3))
    np.testing.assert_allclose(
        fine._transfer(coarse) @ coarse.points, fine.points[:, :2], atol=1e-12
    )
    assert Layout.on(fine).test_weights(lambda x, y: x * y).sum() == pytest.approx(1 / 4)


@pytest.mark.parametrize(("kind", "name"), [("wedge15", "a.vtu"), ("tetra10", "a.msh")])
def test_files_are_read_and_a_damaged_one_does_not_end_the_process(kind, name, tmp_path):
    points, cells = grid(kind, 2)
    path = tmp_path / name
    meshio.write(path, meshio.Mesh(points, [(kind, cells)]), "gmsh" if "msh" in name else None)
    assert Layout.on(pyuq.Mesh.read(path)).weights.sum() == pytest.approx(1)
    path.write_text("nothing")
    with pytest.raises(ValueError, match="meshio cannot read it"):
        pyuq.Mesh.read(path)


def test_a_saved_mixed_mesh_of_format_3_opens():
    result = pyuq.load(ROOT / "tests" / "data" / "mixed-mesh-3.nc")
    assert repr(result._layout.mesh) == "Mesh(5 nodes, 1 quadrilaterals, 1 triangles, on='cells')"
    np.testing.assert_allclose(result.mean["x"], [1 / 2, 5 / 3])
