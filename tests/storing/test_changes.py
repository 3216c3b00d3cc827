"""A store or a checkpoint must never answer for another solver or other inputs."""

import collections
import dataclasses
import enum
import functools
import os
import sys
import threading
import types
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import interpolate, sparse, stats

import pyuq
from pyuq import kernels
from pyuq.inputs import Data
from pyuq.storing.digest import solver_digest

pytestmark = pytest.mark.filterwarnings("ignore::pyuq.StatisticsWarning")
either_file = pytest.mark.parametrize("file", [{"store": "run.db"}, {"checkpoint": "run.nc"}])


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def wrapped(f, law=None, **options):
    return pyuq.FunctionModel(f, inputs={"a": law or stats.uniform()}, work=[1, 2], **options)


def run(model, **options):
    return pyuq.mlmc(model, **{"samples": [200, 20], "seed": 1, "threads": 1} | options)


def holding(value):
    return wrapped(lambda level, x: value)


@dataclasses.dataclass(slots=True)
class Slots:
    k: float


class HidesItsState:
    def __init__(self, k):
        self.k = k

    def __getstate__(self):
        return {}


def in_a_module(k):
    module = types.ModuleType("settings")
    module.inner = types.ModuleType("settings.inner")
    module.inner.k = k
    return module


def on_a_function(k):
    def helper():
        return helper.k

    helper.k = k
    return helper


COMPARABLE = {
    "DataFrame": lambda k: pd.DataFrame({"k": [k]}),
    "Series": lambda k: pd.Series([k]),
    "spline": lambda k: interpolate.CubicSpline([0, 1, 2], [k] * 3),
    "sparse matrix": lambda k: k * sparse.eye(3, format="csr"),
    "distribution": stats.norm,
    "slots": Slots,
    "no pickled state": HidesItsState,
    "path": lambda k: Path(str(k)),
    "Decimal": Decimal,
    "Fraction": Fraction,
    "deque": lambda k: collections.deque([k]),
    "set of tuples": lambda k: {(k, 0), "a"},
    "mask": lambda k: np.ma.array([1, 2], mask=[k == 1, False]),
    "shape": lambda k: np.ones(4).reshape(k, -1),
    "nesting": lambda k: [[0] * k, [0] * (3 - k)],
    "deep nesting": lambda k: functools.reduce(lambda inner, _: [inner], range(60), k),
    "index": lambda k: (..., slice(k)),
    "bytearray": lambda k: bytearray([k]),
    "enumeration": lambda k: enum.Enum("Scheme", {"A": k}).A,
    "class attribute": lambda k: type("Settings", (), {"k": k}),
    "static method": lambda k: type("Settings", (), {"k": staticmethod(lambda: k)}),
    "ufunc": lambda k: (np.sin, np.cos)[k - 1],
    "bound method": lambda k: {"k": k}.get,
    "cached function": lambda k: functools.cache(lambda: k),
    "function attribute": on_a_function,
    "module": in_a_module,
}


@pytest.mark.parametrize("make", COMPARABLE.values(), ids=COMPARABLE)
def test_the_digest_sees_inside_a_value(make):
    one, same, other = (solver_digest(holding(make(k))) for k in (1, 1, 2))
    assert one == same
    assert one.unseen is None
    assert one.value != other.value


def imports_late(level, x):
    import expensive

    return expensive.decay(level, x)


UNSEEN = {
    "lock": holding(threading.Lock()),
    "generator": holding(k for k in [1]),
    "environment": wrapped(lambda level, x: float(os.environ["K"])),
    "file": wrapped(lambda level, x: np.loadtxt(f"table-{level}.txt")),
    "reader by another name": holding(pd.read_csv),
    "compiled ufunc": holding(np.frompyfunc(abs, 1, 1)),
    "another package": holding(pytest.approx),
    "late import": wrapped(imports_late),
    "program": pyuq.ProgramModel([sys.executable], work=1),
    "server": pyuq.UMBridgeModel("http://127.0.0.1:1", inputs=[stats.norm()]),
}


@pytest.mark.parametrize("model", UNSEEN.values(), ids=UNSEEN)
def test_what_cannot_be_compared_is_never_taken_as_unchanged(model):
    assert solver_digest(model).unseen


def test_a_class_from_the_users_compiled_module_is_never_taken_as_unchanged(monkeypatch):
    module = types.ModuleType("compiled")
    module.__file__ = str(Path("compiled.so").resolve())
    monkeypatch.setitem(sys.modules, "compiled", module)
    solver = type("Solver", (), {"__module__": "compiled"})()
    assert solver_digest(holding(solver)).unseen == "the compiled module compiled"


def changed_value(k):
    table = pd.DataFrame({"k": [k]})
    return wrapped(lambda level, x: table.k[0] * x[:, 0])


def changed_file(k):
    Path("k.txt").write_text(str(k))
    return wrapped(lambda level, x: np.loadtxt("k.txt") * x[:, 0])


def changed_helper_script(k):
    Path("helper.sh").write_text(f"echo {k}\n")
    Path("solver.sh").write_text(f"sh {Path('helper.sh').resolve()}\n")
    return pyuq.ProgramModel(["sh", "solver.sh"], work=[1, 2])


def changed_burgers(k):
    return pyuq.models.Burgers(lambda x, u: k + x * u, cells=4, final_time=0.1)


def changed_euler(k):
    return pyuq.models.Euler2D(lambda x, y, u: (k + 0 * x, 0, 0, 1), cells=8, final_time=0.01)


def changed_far_from_zero(k):
    return wrapped(lambda level, x: 1e10 + k * x[:, 0])


@either_file
@pytest.mark.parametrize(
    "make",
    [
        changed_value,
        changed_file,
        changed_helper_script,
        changed_burgers,
        changed_euler,
        changed_far_from_zero,
    ],
)
def test_a_changed_solver_is_refused(make, file):
    run(make(1), samples=[4, 2], **file)
    with pytest.raises(ValueError, match="now gives other outputs"):
        run(make(2), samples=[8, 2], **file)


@pytest.mark.filterwarnings("ignore:the checkpoint was made with")
def test_a_changed_solver_is_refused_on_other_kernels_too(monkeypatch):
    run(changed_value(1), checkpoint="run.nc")
    monkeypatch.setattr(kernels, "VARIANT", "another")
    with pytest.raises(ValueError, match="now gives other outputs"):
        run(changed_value(2), checkpoint="run.nc")


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_an_unchanged_solver_is_not_called_and_nothing_is_said():
    def counting(calls):
        return wrapped(lambda level, x: calls.append(level) or x[:, 0])

    first = run(counting([]), store="run.db")
    again = run(counting(calls := []), store="run.db")
    assert (calls, again.warnings) == ([], first.warnings)


def with_bug(value, low, high):
    return wrapped(lambda level, x: np.where((low < x) & (x < high), value, x)[:, 0])


def test_a_fix_of_a_few_extreme_outputs_is_refused():
    run(with_bug(100, 0.97, 1), store="run.db")
    with pytest.raises(ValueError, match="which had 100"):
        run(with_bug(1, 0.97, 1), store="run.db")


@either_file
def test_a_change_that_the_check_does_not_find_is_reported_from_then_on(file):
    first = run(with_bug(100, 2, 3), **file)
    for _ in range(2):
        (doubt,) = set(run(with_bug(1, 2, 3), **file).warnings) - set(first.warnings)
        assert "code has changed" in doubt
        # 2% of the 220 solves on level 0 and one on level 1, or a checkpoint's first samples
        assert f"{5 if 'store' in file else 240} of its 240 solves were checked" in doubt


@pytest.mark.parametrize("checkpoint", [None, "run.nc"])
def test_stored_failures_are_tried_again(checkpoint):
    options = {"max_failures": 0.3, "store": "run.db", "checkpoint": checkpoint}
    assert len(run(with_bug(np.nan, 0.9, 1), **options).failures)
    fixed = run(with_bug(1, 0.9, 1), **options)
    assert (fixed.mean, len(fixed.failures)) == (run(with_bug(1, 0.9, 1)).mean, 0)


def test_a_solver_that_does_not_repeat_itself_keeps_its_store_until_it_changes():
    def noisy(k):
        noise = iter(np.tile([0, 1e-3, 3e-3], 1000).tolist())
        return wrapped(lambda level, x: k * x[0] + next(noise), vectorized=False)

    first = run(noisy(1), samples=[8, 2], store="run.db")
    assert run(noisy(1), samples=[8, 2], store="run.db").mean == first.mean
    with pytest.raises(ValueError, match="now gives other outputs"):
        run(noisy(5), samples=[8, 2], store="run.db")


LAWS = {
    "listed values": lambda k: stats.rv_discrete(values=([0, 1], [k / 30, 1 - k / 30])),
    "histogram": lambda k: stats.rv_histogram(([1, 2], [0, k, 3])),
    "a small column": lambda k: Data(np.linspace([1.9e11, k * 0.1], [2.1e11, k * 0.2], 20)),
    "far from zero": lambda k: stats.rv_histogram(([1], [1e9, 1e9 + k / 10])),
}


@pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)
@pytest.mark.parametrize("file", [{"store": "run.db"}, {"checkpoint": "run.nc"}, None])
def test_a_changed_law_is_refused_though_the_outputs_do_not_show_it(law, file):
    def call(k):
        if file:
            return run(wrapped(lambda level, x: 1.0, law(k), vectorized=False), **file)
        with pytest.raises(pyuq.Pending):
            run(pyuq.OfflineModel("folder", inputs={"a": law(k)}, work=[1, 2]))

    call(1)
    call(1)
    with pytest.raises(ValueError, match=r"the law of the input a(\[1\])? has changed"):
        call(2)


def test_a_changed_law_is_refused_by_a_store_of_sensitivities():
    def call(k):
        laws = [LAWS["histogram"](k), stats.norm()]
        model = pyuq.FunctionModel(lambda level, x: x.sum(1), inputs=laws, work=1, max_level=0)
        pyuq.sensitivity(model, rmse=0.2, seed=1, store="run.db")

    call(1)
    with pytest.raises(ValueError, match="is from another run"):
        call(2)


def test_the_same_law_in_other_words_keeps_the_store():
    def call(law):
        return run(wrapped(lambda level, x: x[:, 0], law), store="run.db")

    assert call(stats.norm(1, 2)).mean == call(stats.norm(loc=1.0, scale=2.0)).mean


def test_a_changed_grid_is_refused_in_any_unit():
    def call(end):
        run(wrapped(lambda level, x: x * [1, 2], nodes=[0, end]), store="run.db")

    call(1e-14)
    with pytest.raises(ValueError, match="layout on level 0 has changed"):
        call(2e-14)
