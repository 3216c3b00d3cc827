import ast
from pathlib import Path

import pyuq

LAYERS = [
    {"arguments", "errors", "files", "launchers", "machine", "openmp", "reading", "signals"},
    {"kernels"},
    {"random", "stats"},
    {"models"},
    {"sampling"},
    {"results"},
    {"estimators"},
    {"plots"},
    {"studies"},
    {"cli"},
]
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names}
PACKAGE = Path(pyuq.__file__).parent


def imports():
    for path in PACKAGE.rglob("*.py"):
        home = path.relative_to(PACKAGE).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and home[0] in RANK:
                for alias in node.names:
                    package, *target = f"{node.module}.{alias.name}".split(".")
                    if package == "pyuq":
                        yield home, target


def test_layers_import_only_from_below():
    upward = {(*home, target[0]) for home, target in imports() if RANK[target[0]] > RANK[home[0]]}
    # Each is a plot() method, which imports on first use.
    assert upward == {("results", "result", "plots"), ("stats", "time_average", "plots")}


def test_sampling_and_estimators_know_no_concrete_model():
    known = {
        t[1] for home, t in imports() if home[0] in ("sampling", "estimators") and t[0] == "models"
    }
    assert known == {"fidelities", "layout", "protocol"}  # The second joins any models into one.


def test_every_public_name_exists():
    assert all(getattr(pyuq, name) for name in pyuq.__all__)


def test_the_manual_names_every_public_name():
    manual = "".join(
        page.read_text() for page in (Path(__file__).parents[1] / "docs").rglob("*.md")
    )
    assert [name for name in (*pyuq.__all__, *pyuq.models.__all__) if name not in manual] == []
