"""Dependent inputs, data, paths and fields have their laws, and levels share them."""

import pickle

import numpy as np
import pytest
from scipy import special, stats
from scipy.spatial import Delaunay

import pyuq
from pyuq.inputs import (
    BrownianPath,
    Constant,
    Data,
    GaussianCopula,
    GaussianField,
    Independent,
    LognormalField,
    MultivariateNormal,
)


def covariance(made, level):
    """Exact, since a Gaussian input is linear in its normal scores."""
    width = made._width(level)
    values = made._values(level, special.ndtr(np.vstack([np.zeros(width), np.eye(width)])))
    root = (values[1:] - values[0]).reshape(width, -1)
    return root.T @ root


def seen(inputs, level=0, samples=4096, method=pyuq.mc):
    """What a solver is given."""
    given = []

    def solve(level, x):
        given.append(x)
        first = next(iter(x.values()))
        return first.reshape(len(first), -1)[:, 0]

    model = pyuq.FunctionModel(solve, inputs=inputs, work=1, max_batch=2**20)
    method(model, level=level, samples=samples, seed=1)
    return given[-1]


def matern(smoothness, r):
    r = np.sqrt(2 * smoothness) * np.maximum(r, 1e-12)
    return 2 * (r / 2) ** smoothness * special.kv(smoothness, r) / special.gamma(smoothness)


@pytest.mark.parametrize("rank", [1, 2, 4])
def test_a_multivariate_normal_has_its_covariance_though_singular_or_badly_scaled(rank):
    scales = np.array([1e-6, 1, 1e3, 1e9])
    root = np.random.default_rng(rank).normal(size=(rank, 4))
    made = MultivariateNormal(np.zeros(4), (root * scales).T @ (root * scales))
    assert covariance(made, 0) / np.outer(scales, scales) == pytest.approx(root.T @ root, abs=1e-9)


def test_scipys_multivariate_normal_is_taken_as_one():
    x = seen({"v": stats.multivariate_normal([1, 5], [[1, 0.8], [0.8, 1]])})["v"]
    assert x.mean(axis=0) == pytest.approx([1, 5], abs=0.06)
    assert np.corrcoef(x.T)[0, 1] == pytest.approx(0.8, abs=0.025)


def test_a_copula_has_its_marginals_and_rank_correlation():
    laws, scores = [stats.gamma(2), stats.beta(2, 5)], 2 * np.sin(np.pi * 0.6 / 6)
    x = seen({"v": GaussianCopula(laws, [[1, scores], [scores, 1]])})["v"]
    assert all(stats.kstest(one, law.cdf).pvalue > 1e-3 for one, law in zip(x.T, laws, strict=True))
    assert stats.spearmanr(x).statistic == pytest.approx(0.6, abs=0.04)


def test_a_solver_gets_each_input_by_name_in_its_shape():
    rows = [[1.0, 10.0], [2.0, 20.0], [4.0, 40.0]]
    inputs = {
        "a": stats.norm(),
        "c": Constant([[1, 2, 3]]),
        "d": Data(rows),
        "w": BrownianPath(3, motions=2),
        "z": Independent(stats.expon(), lambda level: 5 + level),
    }
    x = seen(inputs, level=1, samples=512)
    shapes = {name: values.shape[1:] for name, values in x.items()}
    assert shapes == {"a": (), "c": (1, 3), "d": (2,), "w": (2, 7), "z": (6,)}
    assert (x["c"] == [[1, 2, 3]]).all()
    assert np.unique(x["d"], axis=0).tolist() == rows
    independent = np.column_stack([x["a"], x["d"][:, 0], x["w"][:, :, -1], x["z"]])
    assert np.abs(np.corrcoef(independent.T) - np.eye(10)).max() < 4 / np.sqrt(len(independent))


def test_one_sample_at_a_time_has_no_samples_axis():
    model = pyuq.FunctionModel(
        lambda level, x: x["w"][-1] ** 2 * x["k"],
        inputs={"w": BrownianPath(final_time=2), "k": Constant(3)},
        vectorized=False,
        work=1,
    )
    result = pyuq.qmc(model, level=1, samples=64, seed=1)
    assert abs(result.mean - 6) < 4 * result.standard_error < 0.5


def test_sobol_points_draw_measurements_evenly():
    values = np.random.default_rng(1).lognormal(size=64)
    model = pyuq.FunctionModel(lambda level, x: x["d"], inputs={"d": Data(values)}, work=1)
    assert pyuq.qmc(model, level=0, samples=64, seed=1).mean == pytest.approx(values.mean())


@pytest.mark.parametrize(("steps", "level"), [(1, 0), (1, 4), (3, 0), (5, 2), (12, 1)])
def test_a_path_has_brownian_covariance(steps, level):
    times = np.linspace(0, 2.5, (steps << level) + 1)
    made = BrownianPath(steps, final_time=2.5, motions=2)
    expected = np.kron(np.eye(2), np.minimum.outer(times, times))
    assert covariance(made, level) == pytest.approx(expected, abs=1e-9)


def grid(level):
    return np.linspace(0, 1, 4 * 2**level + 1)


@pytest.mark.parametrize(
    ("made", "coarsened"),
    [
        (BrownianPath(3), lambda w: w[:, ::2]),
        (GaussianField(grid, length=0.3), lambda g: g[:, ::2]),
        (LognormalField({"x": grid, "y": grid}, length=0.3), lambda g: g[:, ::2, ::2]),
    ],
)
def test_levels_share_their_common_points(made, coarsened):
    given = {}

    def solve(level, x):
        given[level] = x["it"]
        return x["a"]

    inputs = {"a": stats.norm(), "it": made, "z": Independent(stats.norm(), lambda k: 3**k)}
    pyuq.replay(pyuq.FunctionModel(solve, inputs=inputs), level=3, index=5, seed=1, coupled=True)
    assert np.array_equal(coarsened(given[3]), given[2])
    assert len(np.unique(given[3])) == given[3].size


@pytest.mark.parametrize(("smoothness", "error"), [(0.5, 0.01), (1.0, 0.01), (2.5, 0.02)])
def test_a_field_has_its_covariance_past_the_points_that_are_exact(smoothness, error):
    lengths = np.array([0.2, 0.4])
    made = GaussianField({"x": grid, "y": grid}, length=lengths, smoothness=smoothness, std=3)
    points = np.stack(np.meshgrid(grid(3), grid(3), indexing="ij"), -1).reshape(-1, 2) / lengths
    exact = matern(smoothness, np.linalg.norm(points[:, None] - points, axis=2))
    assert np.abs(covariance(made, 3) / 9 - exact).max() < error


def test_meshes_that_do_not_nest_see_one_field():
    clouds = [np.random.default_rng(count).random((count, 2)) for count in (40, 160)]
    meshes = [pyuq.Mesh(points, Delaunay(points).simplices) for points in clouds]
    made = GaussianField(meshes, length=0.5, smoothness=1.5)
    uniforms = special.ndtr(np.eye(made._width(1)))
    coarse, fine = (made._values(k, uniforms[:, : made._width(k)]) for k in (0, 1))
    gaps = np.linalg.norm(clouds[0][:, None] - clouds[1], axis=2)
    assert coarse.T @ fine == pytest.approx(matern(1.5, gaps / 0.5), abs=1e-6)
    copy = pickle.loads(pickle.dumps(made))
    assert np.array_equal(copy._values(1, uniforms), fine)


def test_a_lognormal_fields_integral_has_its_mean():
    made = LognormalField(grid, length=0.3, mean=1, std=0.5)
    model = pyuq.FunctionModel(
        lambda level, x: np.trapezoid(x["k"], grid(level)), inputs={"k": made}, work=lambda k: 2**k
    )
    result = pyuq.estimate(model, rmse=2e-3, seed=1)
    assert result.converged
    assert abs(result.mean - np.exp(1.125)) < 6e-3


def test_inputs_past_sobols_dimensions_are_random_and_the_first_still_gain():
    inputs = {"z": Independent(stats.uniform(), 22_000)}
    model = pyuq.FunctionModel(
        lambda level, x: x["z"][:, [0, -1]], inputs=inputs, outputs=["first", "last"], work=1
    )
    result = pyuq.qmc(model, level=0, samples=16, seed=1)
    first, last = result.pointwise_error.values
    assert first < last / 5
    assert last == pytest.approx(np.sqrt(1 / 12 / 256), rel=0.6)
    assert (abs(result.mean - 0.5) < 4 * result.pointwise_error).all()


def test_a_checkpoint_refuses_other_inputs(tmp_path):
    def run(length):
        inputs = {"g": GaussianField(grid, length=length)}
        model = pyuq.FunctionModel(lambda level, x: x["g"][:, 1], inputs=inputs, work=1)
        return pyuq.mc(model, level=1, samples=64, seed=1, checkpoint=tmp_path / "run.nc")

    assert run(0.3).mean == run(0.3).mean
    with pytest.raises(ValueError, match="inputs"):
        run(0.31)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: MultivariateNormal([0, 0], [[1, 2], [2, 1]]), "no random variables can have such"),
        (lambda: MultivariateNormal([0, 0], [[1, 0.1], [0.2, 1]]), "symmetric"),
        (lambda: MultivariateNormal([0, 0, 0], np.eye(2)), "must have shape"),
        (lambda: GaussianCopula([stats.norm()] * 2, 2 * np.eye(2)), "ones on its diagonal"),
        (lambda: GaussianCopula([stats.gamma, stats.norm()], np.eye(2)), "lacks its parameters"),
        (lambda: Data([]), "list the measurements"),
        (lambda: Data([1, np.nan]), "values"),
        (lambda: Independent(3.0, 2), "distribution of one variable"),
        (lambda: BrownianPath(0), "steps"),
        (lambda: GaussianField(grid, length=-1), "length must be positive"),
        (lambda: GaussianField(grid, length=[1, 2]), "2 numbers, for 1 axes"),
        (lambda: GaussianField(grid, length=1, smoothness=9), "at most 4"),
        (lambda: pyuq.FunctionModel(max, inputs={"a": 3.0}), "pyuq.inputs has constants"),
    ],
)
def test_bad_inputs_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


NORMAL = stats.Normal()


@pytest.mark.parametrize(
    ("law", "classic"),
    [
        (stats.truncate(NORMAL, -1, 2), stats.truncnorm(-1, 2)),
        (stats.exp(NORMAL), stats.lognorm(1)),
        (NORMAL**2, stats.chi2(1)),
        (stats.abs(NORMAL), stats.halfnorm()),
        (stats.order_statistic(stats.Uniform(a=0, b=1), r=2, n=5), stats.beta(2, 4)),
        (stats.Mixture([stats.exp(NORMAL), stats.exp(NORMAL)]), stats.lognorm(1)),
    ],
    ids=["truncate", "exp", "square", "abs", "order", "mixture"],
)
def test_transformed_distributions_give_the_values_of_their_classic_twins(law, classic):
    def values(one):
        inputs = {"a": one, "b": Independent(one, 2), "c": GaussianCopula([one], [[1]])}
        return np.column_stack(list(seen(inputs, samples=16).values()))

    assert values(law) == pytest.approx(values(classic), rel=1e-6)


@pytest.mark.parametrize(
    "block",
    [
        Independent(stats.bernoulli(5e-4), 2),
        GaussianCopula([stats.bernoulli(1e-3), stats.bernoulli(0.0)], np.eye(2)),
    ],
    ids=["independent", "copula"],
)
@pytest.mark.filterwarnings("ignore::pyuq.StatisticsWarning")
def test_a_rare_value_in_a_block_is_not_missed(block):
    inputs = {"z": stats.norm(), "flaws": block}
    model = pyuq.FunctionModel(
        lambda _, x: x["z"] + 1000 * x["flaws"].sum(axis=1), inputs=inputs, work=[1]
    )
    means = [pyuq.estimate(model, rmse=0.2, seed=seed, threads=1).mean for seed in range(3)]
    assert means == pytest.approx([1] * 3, abs=0.6)
