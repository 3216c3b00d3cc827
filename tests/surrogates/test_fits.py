"""The polynomials, against classical ones and against integrals that SciPy finds."""

import numpy as np
import pytest
from numpy.polynomial import hermite_e, legendre
from scipy import special, stats

import pyuq
from pyuq.random import cells
from pyuq.random.draws import Draws
from pyuq.surrogates.basis import Basis
from pyuq.surrogates.fitting import FOLDS, cross_fit, fit

LAWS = [
    stats.norm(3, 2),
    stats.uniform(-1, 5),
    stats.lognorm(0.5),
    stats.beta(0.5, 3),
    stats.triang(0.2),
    stats.poisson(2),
    stats.bernoulli(0.3),
]


def bases_of(*laws):
    model = pyuq.FunctionModel(lambda _, x: x[:, 0], inputs=list(laws), work=1, max_level=0)
    return Basis.choices(model.marginals())


def points(count, columns, seed=1):
    return Draws(seed, (), 0, count).uniforms(columns)


def test_each_uniform_is_in_the_cell_that_has_its_share():
    uniforms = np.concatenate([points(10**4, 1)[:, 0], [1e-300, 1e-9, 0.5, 1 - 1e-16]])
    found, shares = cells.located(uniforms)
    assert np.all((shares > -1e-9) & (shares < 1 + 1e-9))
    assert np.interp(uniforms, cells.EDGES, np.arange(len(cells.EDGES))) == pytest.approx(
        found + shares
    )


def test_normal_and_uniform_inputs_get_hermites_and_legendres_polynomials():
    uniforms = np.tile(np.linspace(0.02, 0.98, 49)[:, None], 2)
    normal, flat = bases_of(*LAWS[:2])[0].factors(uniforms)
    for degree in 1, 2, 3:
        unit = np.eye(degree + 1)[degree]
        exact = hermite_e.hermeval(special.ndtri(uniforms[:, 0]), unit)
        assert normal[degree - 1] == pytest.approx(
            exact / special.factorial(degree) ** 0.5, abs=0.02
        )
        exact = legendre.legval(2 * uniforms[:, 0] - 1, unit)
        assert flat[degree - 1] == pytest.approx(exact * (2 * degree + 1) ** 0.5, abs=1e-4)


@pytest.mark.parametrize("law", LAWS, ids=lambda law: law.dist.name)
def test_a_fit_knows_its_own_mean_and_variance_and_is_near_those_of_the_output(law):
    uniforms = points(400, 2)
    # A table is wrong within the one cell that a discrete input steps in.
    ends = law.ppf(cells.NODES[cells.located(uniforms[:, 0])[0] + [[0], [1]]])
    uniforms = uniforms[np.abs(ends[1] - ends[0]) != 1]
    x, z = law.ppf(uniforms[:, 0]), special.ndtri(uniforms[:, 1])
    found = fit(bases_of(law, stats.norm()), uniforms, (x * (2 + z))[:, None])
    assert found.means[0, 0] == pytest.approx(2 * law.mean(), abs=0.01 * law.std())
    assert found.variances[0, 0] == pytest.approx(4 * law.var() + law.moment(2), rel=0.02)
    # Simpson's rule on each cell is exact for a table, and for its square.
    single = fit(bases_of(law), uniforms[:, :1], np.sin(x)[:, None])
    low, high = cells.EDGES[:-1, None], cells.EDGES[1:, None]
    values = np.hstack([single(one) for one in (low, (low + high) / 2, high)])
    weights = (high - low) * np.array([1, 4, 1]) / 6
    assert np.sum(values * weights) == pytest.approx(single.means[0, 0], abs=1e-11)
    spread = np.sum((values - single.means[0, 0]) ** 2 * weights)
    assert spread == pytest.approx(single.variances[0, 0], rel=1e-9)
    assert spread > 0


def test_the_kernel_evaluates_as_numpy_does():
    (basis, *_), uniforms = bases_of(*LAWS), points(300, len(LAWS))
    values = np.column_stack([np.sin(3 * uniforms).prod(axis=1), uniforms.sum(axis=1)])
    folds = np.arange(300, dtype=np.int32) % FOLDS
    found = cross_fit([basis], uniforms, values, folds, 1.0, 1e-4)
    factors = np.pad(basis.factors(uniforms), ((0, 0), (1, 0), (0, 0)), constant_values=1)
    terms = factors[np.arange(len(LAWS)), found.degrees].prod(axis=1)
    twin = np.einsum("ts,tsc->sc", terms, found.coefficients[:, folds])
    assert len(terms) > 8
    assert found(uniforms, folds) == pytest.approx(twin, abs=1e-12)


@pytest.mark.parametrize("seed", range(1, 5))
def test_a_sparse_polynomial_of_many_inputs_is_found_from_few_samples(seed):
    uniforms, test = points(100, 50, seed), points(2000, 50, seed=0)

    def output(u):
        z = special.ndtri(u.T)
        return (2 * z[7] + z[41] ** 2 - z[7] * z[41] + 0.3 * z[0])[:, None]

    found = fit(bases_of(*[stats.norm()] * 50), uniforms, output(uniforms))
    assert np.std(found(test) - output(test)) < 0.002


def test_noise_gets_next_to_no_terms():
    uniforms, noise = points(200, 10), np.random.default_rng(1).normal(size=(200, 1))
    assert fit(bases_of(*[stats.norm()] * 10), uniforms, noise).variances[0, 0] < 0.15


def test_no_fit_sees_its_own_fold():
    uniforms, folds = points(64, 3), np.arange(64, dtype=np.int32) % FOLDS
    values, bases = np.exp(uniforms.sum(axis=1, keepdims=True)), bases_of(*[stats.uniform()] * 3)
    before = cross_fit(bases[:1], uniforms, values, folds, 1.0, 1e-4)
    values[folds == 2] += np.arange(16)[:, None]
    after = cross_fit(bases[:1], uniforms, values, folds, 1.0, 1e-4)
    same = np.isclose(before(uniforms, folds), after(uniforms, folds), 1e-12)[:, 0]
    assert same.tolist() == (folds == 2).tolist()


def test_a_component_that_never_varies_is_fitted_exactly():
    uniforms = points(50, 2)
    values = np.column_stack([uniforms[:, 0], np.full(50, 0.1), np.zeros(50)])
    found = fit(bases_of(*LAWS[:2]), uniforms, values)
    assert found(points(9, 2, seed=3))[:, 1:].tolist() == [[0.1, 0.0]] * 9
