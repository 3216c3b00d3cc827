"""A solver with a scalar, a series and two fields, whose statistics are known exactly.

With a uniform on [1, 2] and b on [0, 1], each output is a times a known shape, plus an error of
b / 4^(level + 2) times that shape's size.
"""

import numpy as np
from scipy import stats

import pyuq

INPUTS = {"a": stats.uniform(1, 1), "b": stats.uniform()}
TIMES = np.linspace(0, 1, 5)
WORK = [1, 4, 16, 64, 256, 1024]
OF_A = {"mean": 1.5, "std": 12**-0.5, "variance": 1 / 12, "quantile:0.9": 1.9, "cvar:0.9": 1.95}


def edges(level):
    return np.linspace(0, 1, 2 * 2**level + 1)


def mesh(level):
    x = np.linspace(0, 1, level + 2)
    points = np.column_stack([np.repeat(x, 2), np.tile([0.0, 1.0], len(x))])
    return pyuq.Mesh(points, np.arange(len(points) - 2)[:, None] + np.arange(3))


MESHES = [mesh(level) for level in range(len(WORK))]
OUTPUTS = {
    "peak": pyuq.Output(unit="MPa"),
    "path": pyuq.Output(unit="mm", nodes={"t": TIMES}),
    "heat": pyuq.Output(unit="K", edges=edges),
    "stress": pyuq.Output(unit="Pa", mesh=MESHES),
}


def shapes(level):
    return {
        "peak": np.array(100.0),
        "path": 1 + TIMES,
        "heat": np.where(edges(level)[1:] <= 0.5, 1.0, 2.0),
        "stress": 1 + MESHES[level].points[:, 0],
    }


def factor(level, a, b):
    return a + b / 4.0 ** (level + 2)


def one(level, x):
    """The series comes at times that depend on the sample."""
    size, times = factor(level, *x), np.linspace(0, 1, 3 + int(5 * x[1])) ** 2
    found = {name: size * shape for name, shape in shapes(level).items()}
    return found | {"path": (times, size * (1 + times))}


def many(level, x):
    size = factor(level, *x.T)
    return {name: np.multiply.outer(size, shape) for name, shape in shapes(level).items()}


def model(f=many, outputs=OUTPUTS, **options):
    return pyuq.FunctionModel(f, inputs=INPUTS, work=WORK, outputs=outputs, **options)


def exact(name, target, level):
    return OF_A[str(target)] * shapes(level)[name] ** (2 if target == "variance" else 1)


def assert_right(result):
    """Every estimate is within four of its stated errors, at every point."""
    assert len(result)
    for name, target in result:
        found = result[name, target]
        values = np.asarray(found.value)
        sizes = [shapes(level)[name].size for level in range(len(WORK))]
        truth = exact(name, target, sizes.index(values.size))
        assert np.abs(values - truth).max() <= 4 * found.rmse, (name, target)
        assert found.rmse < 0.2 * truth.max(), (name, target)


def bits(result):
    return [(key, np.asarray(result[key].value).tolist(), result[key].rmse) for key in result]
