"""A program's outputs, read from files whose contents are known."""

import meshio
import numpy as np
import pytest
from scipy import stats

import pyuq


@pytest.fixture
def read(tmp_path, monkeypatch):
    """The output of a program that only copies `made` to `name`."""
    monkeypatch.chdir(tmp_path)

    def solve(made, name="out.txt", **how):
        if isinstance(made, str):
            (tmp_path / f"made-{name}").write_text(made)
        else:
            made.write(tmp_path / f"made-{name}")
        outputs = {"y": how if "function" in how else {"file": name} | how}
        model = pyuq.ProgramModel(
            [["cp", f"made-{name}", name]], files=[f"made-{name}"], outputs=outputs, max_level=0
        )
        return pyuq.replay(model, level=0, index=0, seed=1)[0]["y"]

    return solve


TABLE = "# Time Cd Cl\n0 4.0D+00 1\n1 -6.0D+00 2\n4 0.2D+01 3\n"
RESTARTED = "t y\n0 1\n1 1\n2 1\n3 1\n4 99\n3 2\n4 2\n5 2\n6 2\n"


def fortran_rows(values):
    return "time F\n" + "".join(f"{k / 10:5.2f}{x:12.5E}\n" for k, x in enumerate(values))


@pytest.mark.parametrize(
    ("how", "expected"),
    [
        ({}, 2),
        ({"take": "first"}, 4),
        ({"take": "max"}, 4),
        ({"take": "min"}, -6),
        ({"take": "absmax"}, 6),
        ({"take": "mean"}, -7 / 4),
        ({"take": "mean", "after": 2.5}, 0),
        ({"take": "mean", "time": "Cl"}, -3 / 2),
        ({"take": "series"}, [4, -6, 2]),
        ({"take": "series", "times": {"from": 0.5, "to": 2.5, "count": 2}}, [-1, -2]),
    ],
)
def test_a_column(read, how, expected):
    np.testing.assert_allclose(read(TABLE, column="Cd", **how), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("text", "how", "expected"),
    [
        ("drag = 1\ndrag = -2.5D-03\n", {"label": "drag"}, -2.5e-3),
        ("drag: 3\ntotal drag: 4\ndrag_x: 5\n", {"label": "drag"}, 3),
        ("Max  stress (MPa) ....... 1.5E+02 at node 7\n", {"label": "Max stress"}, 150),
        ("a=1,b=0.25-101,c=3\n", {"label": "b"}, 0.25e-101),
        ('{"drag": 2e-3, "lift": 1}', {"label": "drag"}, 2e-3),
        ("drag = 4\ndrag 2 = 5\ndrag (wing) = 6\n", {"label": "drag"}, 4),
        ("v(in) = 4\nv(out) = 5\n", {"label": "v(in)"}, 4),
        ("drag:\n  -7.5\n", {"label": "drag"}, -7.5),
        ("drag,7\nlift,8\n", {"label": "lift"}, 8),
        ("Cd = 1.5D+02\n", {"pattern": r"Cd = ([\d.]+)"}, 150),
        ("Cd = 1\nCd = 5\nCd = 3\n", {"pattern": "Cd", "take": "max"}, 5),
        ("forces\n\n 1.0 -2.0\n", {"pattern": r"forces\s+\S+\s+(\S+)"}, -2),
        ("# drag\n4.5\n", {}, 4.5),
        ('{"drag": 1.5, "wing": {"drag": 0.4}}', {"label": "drag"}, 1.5),
        ("delay = 12.5ms\n", {"label": "delay", "unit": "ms"}, 12.5),
        ("delay = 12.5 us\n", {"label": "delay", "unit": "µs"}, 12.5),
        ("peak = 1.2e1V at 3\n", {"label": "peak", "unit": "V"}, 12),
        ("peak = 12 at= 3\n", {"label": "peak", "unit": "V"}, 12),
        ("S [N/mm^2] = 2 MPa\n", {"label": "S", "unit": "N/mm²"}, 2),
        ("v = 1.5,-2.5\n", {"pattern": r"v = \S+,(\S+)"}, -2.5),
        ("t y\n0 1\n1 2\nDone in 3 s\n", {"column": "y"}, 2),
        ("1,5\n2,7\n", {"column": 2, "delimiter": ","}, 7),
        ("1,5\n2,7\n", {"column": 1, "decimal": ","}, 2.7),
        ("x T q\n0 300 0\n1 301 1\n2 309 2\n", {"column": "q", "take": "mean", "time": "x"}, 1),
        ("x T q\n0 300 0\n1 301 1\n2 309 2\n", {"column": "T", "take": "mean"}, 302.75),
        ("T t q\n300 0 0\n301 1 1\n309 2 2\n", {"column": "q", "take": "mean"}, 1),
        ("n T[s] q\n0 0 0\n1 1 0\n2 4 8\n", {"column": "q", "take": "mean"}, 3),
        (RESTARTED, {"column": "y", "take": "max", "time": "t"}, 2),
        (RESTARTED, {"column": "y", "take": "min"}, 1),
        (RESTARTED.replace("t y", "node y"), {"column": "y", "take": "max"}, 99),
        ("t y\n0 1\n1 7\n0 2\n1 3\n", {"column": "y", "take": "max"}, 7),
    ],
)
def test_a_value_in_a_log(read, text, how, expected):
    assert read(text, **how) == expected


@pytest.mark.parametrize(
    ("text", "how", "cause"),
    [
        ("drag = 1\ndrag = NaN\n", {"label": "drag"}, "not finite"),
        ("drag = 1\ndrag = ********\n", {"label": "drag"}, "not finite"),
        ("drag = 1\ndrag = failed\n", {"label": "drag"}, "not finite"),
        ("drag = 1,5\n", {"label": "drag"}, "comma"),
        ("v(in) = 4\nv(out) = 5\n", {"label": "v"}, "part of several"),
        ("Drag = 1\n", {"label": "drag"}, "'Drag = 1', has the label 'drag', in another letter"),
        ("drag =\n170 iterations\n", {"label": "drag"}, "not finite"),
        ("drag =\n170 iterations\n", {"pattern": "drag"}, "no number there"),
        ("drag = 1\ndrag = Infinity\n", {"label": "drag", "take": "min"}, "not finite"),
        ("R = 4.7k\n", {"label": "R"}, "'k' after its number"),
        ("d = 1.05n\n", {"pattern": r"d = (\S+)", "unit": "s"}, "'n' after its number"),
        ("d = 12.5 ms\n", {"label": "d"}, "give unit: ms"),
        ("d = 1.2 s\n", {"label": "d", "unit": "ms"}, "is in s, but the output's unit is ms"),
        ("F [kN] = 2\n", {"label": "F", "unit": "N"}, "not in the output's unit"),
        ("t F[kN]\n0 1\n1 2\n", {"column": "F", "unit": "N"}, "not in the output's unit"),
        ("v(out) = 4.9e-01,-5.0e-01\n", {"label": "v(out)"}, "complex number"),
        ("z = 1.5+2.0j\n", {"label": "z"}, "complex number"),
        ("drag = 1.234 E-03\n", {"label": "drag"}, "other than a plain number"),
        ("drag = 1.5 x 10^-3\n", {"label": "drag"}, "other than a plain number"),
        ("drag = 0x1.8p+1\n", {"label": "drag"}, "other than a plain number"),
        ("drag = 2.5e", {"label": "drag"}, "other than a plain number"),
        ("drag = 2.5e-", {"label": "drag"}, "other than a plain number"),
        ("x T q\n0 300 0\n1 301 1\n2 309 2\n", {"column": "q", "take": "mean"}, "time: x"),
        (fortran_rows([3, 2, 1, -1]), {"column": "F"}, "line 5, .* cannot be split"),
        (fortran_rows([-9, 2, 1, 1]), {"column": 2, "take": "min"}, "line 2, .* cannot be split"),
        (RESTARTED, {"column": "y", "take": "max"}, "give time: t"),
        ("1,5\n2,7\n", {"column": 1}, 'give decimal: "," or delimiter: ","'),
        ("form drag = 1\nskin drag = 2\n", {"label": "drag"}, "'form drag' or 'skin drag'"),
        ("Cd = 1\nCd = -nan\n", {"pattern": r"Cd = ([\d.]+)"}, "not finite"),
        ("Cd = -12.5\n", {"pattern": r"Cd.*(\d+\.\d+)"}, "whose start"),
        ("Cd = -12.5\n", {"pattern": r"Cd\D*([\d.]+)"}, "whose start"),
        (TABLE + "5 nan 4\n", {"column": "Cd", "take": "mean"}, "line 5: Cd holds 'nan'"),
        (TABLE + "5 1.0", {"column": "Cd"}, "cut short"),
        (TABLE, {"column": "Cdd"}, "did you mean 'Cd'"),
        (TABLE, {"column": "Cd", "take": "mean", "after": 4}, "ends at the time 4"),
        (TABLE, {"column": "Cd", "take": "series", "times": [0, 5]}, "do not cover"),
        ("", {"function": lambda folder: 1 / 0}, "ZeroDivisionError"),
    ],
)
def test_what_would_be_misread_fails_the_solve(read, text, how, cause):
    with pytest.raises(pyuq.SampleError, match=cause):
        read(text, **how)


def test_a_function_of_the_folder(read):
    assert read("abc", function=lambda folder: len((folder / "out.txt").read_text())) == 3


POINTS = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [5, 0, 0], [9, 9, 9]], float)
CELLS = [("line", [[0, 1]]), ("quad", [[0, 1, 2, 3]]), ("triangle", [[1, 4, 2]])]


def test_a_field_comes_with_its_mesh(read):
    nodal = {"U": POINTS * [3, 4, 0], "S": np.tile([5, 2, 2, 2, 0, 0], (6, 1))}
    made = meshio.Mesh(POINTS, CELLS, nodal, {"p": [[99.0], [3.0], [6.0]]})
    assert read(made, "a.vtu", field="U", component="magnitude").tolist() == [0, 3, 5, 4, 15, 45]
    assert read(made, "a.vtu", field="U", component="x", take="max") == 15
    assert read(made, "a.vtu", field="S", component="mises", take="min") == pytest.approx(21**0.5)
    assert read(made, "a.vtu", field="p").tolist() == [3, 6]
    assert read(made, "a.vtu", field="p", take="mean") == pytest.approx(5)
    with pytest.raises(pyuq.SampleError, match="component must be x, y, z, magnitude"):
        read(made, "a.vtu", field="U")
    meshio.Mesh(POINTS[[1, 2, 3, 0, 4, 5]], [("quad", [[3, 0, 1, 2]])]).write("other.vtu")
    with pytest.raises(pyuq.SampleError, match="numbered otherwise"):
        read(made, "a.vtu", field="U", component=1, mesh="other.vtu")


def test_a_grid_is_found_by_one_solve_for_all_runs(tmp_path):
    script = f"echo {{level}} >> '{tmp_path}/calls'; printf 't y\\n0 {{x0}}\\n1 2\\n' > a.txt"
    for _ in range(2):
        model = pyuq.ProgramModel(
            ["sh", "-c", script],
            inputs=[stats.norm()],
            outputs={"y": {"file": "a.txt", "column": "y", "take": "series"}},
            folder=tmp_path,
        )
        assert model.layout(3).parts["y"].coordinates["t"].tolist() == [0, 1]
    assert (tmp_path / "calls").read_text() == "0\n"


@pytest.mark.parametrize("tensor", [[10, 2, 3, 2, -5, 4, 3, 4, 7], [10, -5, 7, 2, 4, 3]])
def test_x_y_and_z_of_a_tensor_are_its_normal_components(read, tensor):
    made = meshio.Mesh(POINTS, CELLS, {"S": np.tile(tensor, (6, 1))})
    found = [read(made, "a.vtu", field="S", component=axis, take="max") for axis in "xyz"]
    assert found == [10, -5, 7]


GMSH_MESHES = {
    "2.2": "$Nodes\n4\n1 0 0 0\n3 1 0 0\n2 0 1 0\n4 1 1 0\n$EndNodes\n"
    "$Elements\n2\n2 2 2 1 1 1 3 2\n1 2 2 1 1 3 4 2\n$EndElements\n",
    "4.1": "$Nodes\n2 4 1 4\n0 1 0 1\n1\n0 0 0\n2 1 0 3\n3\n2\n4\n1 0 0\n0 1 0\n1 1 0\n$EndNodes\n"
    "$Elements\n1 2 1 2\n2 1 2 2\n2 1 3 2\n1 3 4 2\n$EndElements\n",
}


@pytest.mark.parametrize("version", GMSH_MESHES)
def test_a_gmsh_field_follows_the_numbers_of_its_nodes_and_elements(read, version):
    text = f"$MeshFormat\n{version} 0 8\n$EndMeshFormat\n{GMSH_MESHES[version]}"
    text += '$NodeData\n1\n"u"\n1\n0\n3\n0\n1\n4\n4 40\n1 10\n2 20\n3 30\n$EndNodeData\n'
    text += '$ElementData\n1\n"p"\n1\n0\n3\n0\n1\n2\n1 5\n2 6\n$EndElementData\n'
    assert read(text, "a.msh", field="u").tolist() == [10, 30, 20, 40]
    assert read(text, "a.msh", field="p").tolist() == [6, 5]


@pytest.mark.parametrize("form", ["gmsh", "gmsh22"])
def test_a_binary_gmsh_file(read, tmp_path, form):
    made = meshio.Mesh(POINTS[:4], [("triangle", [[0, 1, 2], [0, 2, 3]])], {"u": [4.0, 3, 2, 1]})
    made.cell_data["p"] = [np.array([7.0, 8.0])]
    made.write = lambda path: meshio.write(path, made, form, binary=True)
    assert read(made, "a.msh", field="u").tolist() == [4, 3, 2, 1]
    assert read(made, "a.msh", field="p").tolist() == [7, 8]


FRD = """\
    2C                             3                                     1
 -1        30 0.00000E+00 0.00000E+00 0.00000E+00
 -1        10 2.00000E+00 0.00000E+00 0.00000E+00
 -1        20 0.00000E+00-3.00000E+00 0.00000E+00
 -3
    3C                             1                                     1
 -1         1    7    0    1
 -2        10        20        30
 -3
  100CL  101 1.000000000           3                     0    1           1
 -4  DISP        2    1
 -5  D1          1    2    1    0
 -1        10-1.00000E+00-2.00000E-01
 -1        20-3.00000E+00-4.00000E-01
 -1        30-5.00000E+00-6.00000E-01
 -3
 9999
"""


def test_a_calculix_file_with_numbers_that_touch(read):
    assert read(FRD, "a.frd", field="DISP", component="y").tolist() == [-0.6, -0.2, -0.4]
    with pytest.raises(pyuq.SampleError, match="did not finish"):
        read(FRD.removesuffix(" 9999\n"), "a.frd", field="DISP", component=1, take="max")


def test_a_calculix_field_must_be_in_the_last_step_and_on_every_node(read):
    step = FRD[FRD.index("  100CL") :].replace("101 1.0", "102 2.0").replace("DISP", "FORC")
    with pytest.raises(pyuq.SampleError, match="no field 'DISP' in its last step"):
        read(FRD.removesuffix(" 9999\n") + step, "a.frd", field="DISP", component=1, take="max")
    partial = FRD.replace(" -1        20-3.00000E+00-4.00000E-01\n", "")
    with pytest.raises(pyuq.SampleError, match="missing or not finite on 1 of the 3 nodes"):
        read(partial, "a.frd", field="DISP", component=1, take="max")
