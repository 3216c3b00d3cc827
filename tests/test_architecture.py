import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pyuq
from pyuq.models.protocol import Model

LAYERS = [
    {"system"},
    {"interface"},
    {"kernels", "reading"},
    {"random"},
    {"stats", "meshes"},
    {"inputs", "accuracy"},
    {"models"},
    {"equations", "sampling", "plots"},
    {"surrogates"},
    {"targets", "reporting"},
    {"results", "series", "storing"},
    {"running"},
    {"planning"},
    {"fidelities", "reliability"},
    {"estimators"},
    {"analysis"},
    {"workflow"},
    {"studies"},
    {"cli"},
]
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names}
PACKAGE = Path(pyuq.__file__).parent
MODULES = {path.relative_to(PACKAGE).with_suffix("").parts: path for path in PACKAGE.rglob("*.py")}


def imports():
    """Of one module by another, inside functions too."""
    for home, path in MODULES.items():
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and home[0] in RANK:
                for alias in node.names:
                    package, *target = f"{node.module}.{alias.name}".split(".")
                    places = (
                        target,
                        [*target, "__init__"],
                        target[:-1],
                        [*target[:-1], "__init__"],
                    )
                    if package == "pyuq":
                        yield home, next(place for place in map(tuple, places) if place in MODULES)


def test_layers_import_only_from_below():
    assert [(one, other) for one, other in imports() if RANK[other[0]] > RANK[one[0]]] == []
    sideways = {(a[0], b[0]) for a, b in imports() if a[0] != b[0] and RANK[a[0]] == RANK[b[0]]}
    assert sideways == set()


def test_no_modules_import_each_other():
    graph = TopologicalSorter()
    for edge in imports():
        graph.add(*edge)
    assert len(list(graph.static_order())) > 200  # A cycle raises.


def test_what_runs_a_model_knows_no_concrete_one():
    layers = ("sampling", "storing", "results", "running", "planning", "fidelities", "estimators")
    known = {t[1] for home, t in imports() if home[0] in layers and t[0] == "models"}
    wrappers = {"fidelities", "pick_freeze", "selected"}
    assert known == {"given", "layout", "protocol", "returned", "traits", *wrappers}
    assert Model.__abstractmethods__ == {"solve", "work", "finest_level"}


def test_the_estimators_folder_has_the_methods_and_nothing_else():
    assert {home[1] for home in MODULES if home[0] == "estimators"} - {*pyuq.__all__} == {
        "__init__"
    }


def test_no_file_lies_loose_at_the_top():
    assert {path.name for path in PACKAGE.glob("*.py")} == {"__init__.py", "__main__.py"}


def test_only_the_verdict_decides_whether_a_run_converged():
    """`Sensitivity` copies it from the estimate that the verdict has judged."""
    setters = {
        home
        for home, path in MODULES.items()
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.keyword) and node.arg == "converged"
    }
    assert setters == {("results", "verdict"), ("results", "sensitivity")}


def test_every_public_name_exists():
    assert all(getattr(pyuq, name) for name in pyuq.__all__)


def test_the_manual_names_every_public_name():
    manual = "".join(
        page.read_text() for page in (Path(__file__).parents[1] / "docs").rglob("*.md")
    )
    assert [name for name in (*pyuq.__all__, *pyuq.models.__all__) if name not in manual] == []
