import math

import meshio
import numpy as np
import pytest
from checkout import ROOT
from matplotlib import pyplot
from scipy import special, stats
from scipy.integrate import quad
from scipy.spatial import Delaunay

import pyuq
from pyuq.models.layout import Layout
from pyuq.models.registry import build_model

SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]


def cube(count, dimensions, seed, on="nodes", squeeze=1.0):
    """Random nodes in the unit square or cube, with its corners."""
    corners = np.array(list(np.ndindex(*[2] * dimensions)))
    points = np.vstack([corners, np.random.default_rng(seed).random((count, dimensions))])
    scale = [squeeze] + [1] * (dimensions - 1)
    return pyuq.Mesh(points * scale, Delaunay(points).simplices, on=on)


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("on", ["nodes", "cells"])
def test_weights_integrate_a_linear_field_exactly(dimensions, on):
    layout = Layout.on(cube(200, dimensions, 1, on))
    assert layout.weights.sum() == pytest.approx(1)
    assert layout.test_weights(lambda x, y, *z: 2 * x + 6 * y).sum() == pytest.approx(4)


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("squeeze", [1, 1e-4])
def test_nodal_fields_are_interpolated_as_scipy_does_also_on_thin_cells(dimensions, squeeze):
    from scipy.interpolate import LinearNDInterpolator

    coarse, fine = (cube(count, dimensions, count, squeeze=squeeze) for count in (300, 900))
    values = np.random.default_rng(1).normal(size=(2, len(coarse.points)))
    twin = LinearNDInterpolator(cube(300, dimensions, 300).points, values.T)
    expected = twin(cube(900, dimensions, 900).points).T
    np.testing.assert_allclose(
        Layout.on(fine).transfer(Layout.on(coarse))(values), expected, atol=1e-8
    )


def test_a_cell_takes_the_one_that_its_centre_lies_in():
    coarse, fine = cube(50, 2, 1, "cells"), cube(400, 2, 2, "cells")
    numbers = np.arange(len(coarse.cells), dtype=float)[None]
    expected = Delaunay(coarse.points).find_simplex(fine.points[fine.cells].mean(axis=1))
    assert (Layout.on(fine).transfer(Layout.on(coarse))(numbers) == expected).all()


def test_a_curved_surface_is_carried_to_second_order():
    from scipy.spatial import ConvexHull

    def sphere(count):
        z, angle = 1 - (2 * np.arange(count) + 1) / count, np.pi * (3 - 5**0.5) * np.arange(count)
        points = np.column_stack([*(np.sqrt(1 - z * z) * [np.cos(angle), np.sin(angle)]), z])
        return Layout.on(pyuq.Mesh(points, ConvexHull(points).simplices))

    fine = sphere(3000)
    assert fine.weights.sum() == pytest.approx(4 * math.pi, rel=3e-3)
    errors = [
        fine.norm(fine.transfer(one)(one.places["z"][None])[0] - fine.places["z"])
        for one in map(sphere, (100, 400))
    ]
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.2)


@pytest.mark.parametrize(("dimensions", "on"), [(2, "nodes"), (2, "cells"), (3, "nodes")])
def test_a_result_is_saved_drawn_and_written_for_paraview(dimensions, on, tmp_path):
    meshes = [cube(20 * 4**level, dimensions, level, on) for level in range(2)]

    def solve(level, x):
        return x * Layout.on(meshes[level]).places["x"]

    model = pyuq.FunctionModel(solve, inputs=[stats.norm(1)], mesh=meshes, work=lambda k: 9**k)
    assert model.finest_level == 1
    pyuq.mlmc(model, samples=[400, 20], seed=1, bins=8).save(tmp_path / "result.nc")
    result = pyuq.load(tmp_path / "result.nc")
    assert result.norm(result.mean - result.mean["x"]) < 4 * result.standard_error
    result.save(tmp_path / "result.vtu")
    file = meshio.read(tmp_path / "result.vtu")
    np.testing.assert_array_equal(file.cells[0].data, meshes[1].cells)
    for name in ("mean", "variance", "pointwise_error"):
        values = file.point_data[name] if on == "nodes" else file.cell_data[name][0]
        np.testing.assert_array_equal(values, getattr(result, name))
    titles = [axes.get_title("left") for axes in result.plot().axes]
    pyplot.close()
    assert ("Mean" in titles) == (dimensions == 2)


def test_a_changed_mesh_is_refused_by_a_store_and_a_checkpoint(tmp_path):
    def run(seed, **options):
        model = pyuq.FunctionModel(
            lambda level, x: x * np.ones(14), inputs=[stats.norm()], mesh=cube(10, 2, seed), work=1
        )
        return pyuq.mc(model, level=0, samples=4, seed=1, **options)

    for option in ("store", "checkpoint"):
        run(1, **{option: tmp_path / option})
        with pytest.raises(ValueError, match="mesh on level 0 has changed"):
            run(2, **{option: tmp_path / option})
    np.testing.assert_array_equal(
        pyuq.samples(tmp_path / "store")["y"], cube(10, 2, 1).points[:, 1]
    )


def square_of_side(side):
    return pyuq.Mesh(side * np.array(SQUARE), [[0, 1, 2], [0, 2, 3]])


@pytest.mark.parametrize("option", ["store", "checkpoint"])
@pytest.mark.parametrize("is_named", [False, True])
def test_a_mesh_in_another_unit_is_refused(option, is_named, tmp_path):
    def solve(level, x):
        return {"u": x * np.ones(4)} if is_named else x * np.ones(4)

    def run(side, samples):
        mesh = square_of_side(side)
        grid = {"outputs": {"u": pyuq.Output(mesh=mesh)}} if is_named else {"mesh": mesh}
        model = pyuq.FunctionModel(solve, inputs=[stats.norm()], work=1, **grid)
        return pyuq.mc(model, level=0, samples=samples, seed=1, **{option: tmp_path / option})

    run(1, 4)
    run(1 + 1e-12, 6)
    with pytest.raises(ValueError, match=r"mesh .*on level 0 has changed"):
        run(1000, 8)


def test_meshes_of_different_sizes_do_not_share_a_paraview_file(tmp_path):
    model = pyuq.FunctionModel(
        lambda level, x: dict.fromkeys("uv", x * np.ones(4)),
        inputs=[stats.norm()],
        outputs={
            "u": pyuq.Output(mesh=square_of_side(1)),
            "v": pyuq.Output(mesh=square_of_side(2)),
        },
        work=1,
    )
    with pytest.raises(ValueError, match="different meshes"):
        pyuq.mc(model, level=0, samples=4, seed=1).save(tmp_path / "result.vtu")


@pytest.mark.parametrize(
    ("points", "cells", "cause"),
    [
        (SQUARE, [[1, 2, 3], [1, 3, 4]], "count from 1"),
        (np.transpose(SQUARE), [[0, 1, 2]], "transpose"),
        (SQUARE, [[0, 1, 3, 2]], "tangled"),
        (SQUARE, [[0, 1, 2], [0, 2, 2]], "cell 1, with the nodes .* is flat"),
        ([[0, 0], [1, 0], [np.nan, 1]], [[0, 1, 2]], "row 2 of points"),
        (SQUARE, [[0, 1, 2], [0, 1]], "cells must be an array"),
    ],
)
def test_bad_meshes(points, cells, cause):
    with pytest.raises(ValueError, match=cause):
        pyuq.Mesh(points, cells)


def twisted(count):
    """The points and quadrilaterals of a quarter turn of a helicoid."""
    angle, radius = np.mgrid[0 : np.pi / 2 : (count + 1) * 1j, 1 : 2 : (count + 1) * 1j]
    points = np.column_stack([*(radius * [np.cos(angle), np.sin(angle)]).reshape(2, -1)])
    first = np.arange(len(points)).reshape(angle.shape)[:-1, :-1].reshape(-1, 1)
    return np.column_stack([points, angle.ravel() / 2]), first + np.r_[0, count + 1, count + 2, 1]


def invalid_meshes():
    points, quads = twisted(8)
    solid, plane = cube(30, 3, 1), cube(30, 2, 1)
    triangles = np.vstack([quads[:, :3], quads[:, [0, 2, 3]]])
    mixed = np.vstack([solid.points + 5, points]), np.vstack([solid.cells, quads[:2] + 38])
    yield points, quads, "name their type"
    yield *twisted(2), "name their type"
    yield points[quads].reshape(-1, 3), np.arange(quads.size).reshape(-1, 4), "name their type"
    yield *mixed, "but 2 of these.*name their type"
    yield points, quads[:, :3], "share no edge"
    yield points, np.vstack([triangles, triangles[5, ::-1]]), "cells 5 and 128, .* overlap"
    yield SQUARE, [[0, 1, 2], [0, 2, 3], [0, 1, 3]], "overlap"
    yield solid.points[::-1], solid.cells, "overlap|flat"
    yield np.roll(plane.points, 1, axis=0), plane.cells, "overlap"


@pytest.mark.parametrize(("points", "cells", "cause"), list(invalid_meshes()))
def test_cells_that_form_no_mesh_are_refused(points, cells, cause):
    with pytest.raises(ValueError, match=cause):
        pyuq.Mesh(points, cells)


def test_unusual_meshes_have_their_measure():
    def measure(points, cells):
        return Layout.on(pyuq.Mesh(points, cells)).weights.sum()

    points, quads = twisted(32)
    area = np.pi / 2 * quad(lambda r: math.hypot(r, 0.5), 1, 2)[0]
    triangles = np.vstack([quads[:, :3], quads[:, [0, 2, 3]]])
    assert measure(points, triangles) == pytest.approx(area, rel=1e-3)

    solid = cube(30, 3, 1)
    own_nodes = np.arange(solid.cells.size).reshape(-1, 4)
    assert measure(solid.points[solid.cells].reshape(-1, 3), own_nodes) == pytest.approx(1)

    axes = np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
    assert measure(axes, [[0, 1, 2], [0, 1, 3], [0, 1, 5]]) == pytest.approx(3 / 2)  # a T-joint
    hanging = [[0, 1, 2, 3], [0, 1, 2, 6], [0, 4, 5, 3]]
    assert measure(axes, hanging) == pytest.approx(3 / 6)


def test_a_saved_result_opens_though_its_mesh_would_be_refused(tmp_path):
    mesh = pyuq.Mesh._saved(*twisted(2), on="nodes")
    model = pyuq.FunctionModel(
        lambda level, x: x * np.ones(9), inputs=[stats.norm()], mesh=[mesh], work=[1]
    )
    pyuq.mc(model, level=0, samples=4, seed=1, store=tmp_path / "a.db").save(tmp_path / "a.nc")
    assert pyuq.load(tmp_path / "a.nc").mean.size == 9
    assert pyuq.samples(tmp_path / "a.db").sizes["node"] == 9


def test_the_finite_element_example_against_its_exact_mean():
    result = pyuq.estimate(
        build_model(f"{ROOT}/examples/disc.py:disc", {"tilt": 0}), budget=700, seed=1
    )
    root = special.jn_zeros(0, 1)[0]
    decay = stats.lognorm(0.3).expect(lambda k: np.exp(-k * root**2 * 0.1))
    exact = decay * special.j0(root * np.hypot(result.mean["x"], result.mean["y"]))
    assert result.norm(result.mean - exact) < result.total_error(0.999) < 0.05 * result.norm(exact)
    assert result.levels["mean"][1] / result.levels["mean"][2] == pytest.approx(4, rel=0.25)
