import numpy as np
import pytest
from numpy.polynomial import Legendre

import pyuq
from pyuq.models import Euler2D
from pyuq.models.traits import Hints
from pyuq.random.draws import Draws
from pyuq.sampling.streams import Block, Stream
from pyuq.studies.measures import level_variances, snapshots, vanishing_spread
from pyuq.studies.measures.level_variances import LevelVariances
from pyuq.studies.measures.mean_errors import ErrorRatioClaim, ErrorSlopeClaim, MeanErrors
from pyuq.studies.measures.reference import Reference
from pyuq.workflow import paths
from pyuq.workflow.products import Evidence
from pyuq.workflow.records import write_record
from pyuq.workflow.runner import Runner

pytestmark = pytest.mark.filterwarnings("ignore::pyuq.StatisticsWarning")
PARAMETERS = {"initial": "kelvin_helmholtz", "cells": 4, "final_time": 0.2, "scheme": "hancock"}
PROBLEM = {"model": "euler-2d", "parameters": PARAMETERS}
CLAIM = {"claim": "", "source": "", "published": 0.0}


@pytest.fixture
def evidence(tmp_path):
    (tmp_path / "study" / "experiments").mkdir(parents=True)
    return Evidence(folder=str(tmp_path / "study"), files=[], labels={}, problems={})


def keep(evidence, name, record):
    write_record(f"{evidence.folder}/{paths.experiment(name)}", record)
    return record


def test_shared_solves_give_the_screenings_of_each_output(evidence, monkeypatch):
    monkeypatch.setattr(Euler2D, "hints", lambda *_: Hints(block_size=2))  # so that tallies merge
    samples, solve, solved = [150, 20, 10], Euler2D.solve, []

    def counted(self, levels, draws):
        solved.append(draws.count)
        return solve(self, levels, draws)

    monkeypatch.setattr(Euler2D, "solve", counted)
    experiment = LevelVariances(kind="level-variances", samples=samples, **PROBLEM)
    outputs = experiment.compute(5, Runner(2), evidence)["outputs"]
    assert sum(solved) == sum(samples)
    model = Euler2D(**PARAMETERS)
    for name, own in (("field", model), ("degree 3", pyuq.Functional(model, g=Legendre.basis(3)))):
        screening = pyuq.screen(own, samples=samples, seed=5)
        np.testing.assert_allclose(outputs[name]["table"]["variance"], screening.levels["variance"])
        assert outputs[name]["beta"][0] == pytest.approx(screening.rates.beta)
        assert experiment.workload().work == pytest.approx(screening.work)


def test_the_local_functional_is_the_functional_with_psi_on_one_cell():
    model, draws = Euler2D(**PARAMETERS), Draws(1, (), 0, 3)
    one_cell = pyuq.Functional(
        model, g=Legendre.basis(2), psi=lambda x, y: 16.0 * (x > 0.75) * (abs(y - 0.375) < 0.125)
    )
    local = np.array(level_variances._Local(model, 2).solve([1, 2], draws))
    np.testing.assert_allclose(local[..., 3, 1], one_cell.solve([1, 2], draws))


def test_with_no_shear_the_gas_keeps_one_velocity_and_one_pressure():
    model = Euler2D(**PARAMETERS)
    state = snapshots._unsheared(model._start(Draws(1, (), 0, 1).uniforms(40), 2))
    model._advance(state, 2, 0.1)
    np.testing.assert_allclose(model._field(state, "x_velocity"), 0.5)
    np.testing.assert_allclose(model._field(state, "pressure"), 2.5)


def test_errors_are_those_that_the_variances_predict(evidence):
    screening = LevelVariances(kind="level-variances", samples=[2000] * 3, **PROBLEM)
    table = keep(evidence, "levels", screening.compute(1, Runner(1), evidence))["outputs"]["field"][
        "table"
    ]
    reference = Reference(kind="reference", level=2, samples=1000, shown_level=1, **PROBLEM)
    keep(evidence, "reference", reference.compute(2, Runner(1), evidence))
    settings = {"kind": "mean-errors", "level": 2, "reference": "reference", "repeats": 30}
    finest = np.array([4, 16])

    theorem = np.cbrt(table["variance"] / table["work"] ** 2)
    counts = np.ceil(finest[:, None] * (theorem / theorem[-1]))
    for variances, seed, expected, work in (
        (None, 100, table["fine_variance"][2] / finest, finest * table["fine_work"][2]),
        ("levels", 200, np.sum(table["variance"] / counts, axis=1), counts @ table["work"]),
    ):
        experiment = MeanErrors(samples=finest.tolist(), variances=variances, **settings, **PROBLEM)
        record = experiment.compute(seed, Runner(1), evidence)
        np.testing.assert_allclose(record["work"], work)
        gap = np.log(record["error"] / np.sqrt(expected))
        assert np.all(np.abs(gap) < 4 * record["relative_error"])
        assert np.all(record["relative_error"] < 0.05)


def test_errors_are_compared_at_the_same_work(evidence):
    samples = np.array([2, 8, 32])
    for name, each, size in (("cheap", 1, 1), ("costly", 9, 0.5), ("costliest", 100, 1)):
        errors = {"error": size / np.sqrt(samples), "relative_error": np.full(3, 0.01)}
        keep(evidence, name, {"samples": samples, "work": each * samples} | errors)

    def ratio(name):
        claim = ErrorRatioClaim(kind="error-ratio", experiment=name, over="cheap", **CLAIM)
        return claim.measure(evidence)

    assert ratio("costly") == pytest.approx([1.5, 1.459, 1.542], abs=1e-3)
    assert np.isnan(ratio("costliest").value)
    slope = ErrorSlopeClaim(kind="error-slope", experiment="costly", **CLAIM).measure(evidence)
    assert slope.value == pytest.approx(-0.5)


def test_distance_to_the_dirac_limit_is_the_mean_shift_of_the_shock():
    epsilon, level = 0.2, 6
    model = vanishing_spread._model(epsilon)
    result = pyuq.mc(model, level=level, samples=4000, bins=64, seed=1)
    # E|εX| is ε/4, and its standard error here is 5e-4. The grid adds under a cell.
    assert vanishing_spread.distance_to_limit(result) == pytest.approx(
        epsilon / 4, abs=2e-3 + 1 / 512
    )


def test_burgers_counts_reach_their_sampling_error():
    level, wanted = 2, 0.1 / 32
    model, counts = vanishing_spread._model(1 / 32), vanishing_spread._counts(level, 1, 1)
    plain = pyuq.mc(model, level=level, samples=counts["mc"][0], seed=2)
    assert plain.standard_error == pytest.approx(wanted, rel=0.2)
    terms = pyuq.mlmc(model, samples=counts["mlmc"], seed=2).levels.standard_error
    assert terms.sum() == pytest.approx(wanted, rel=0.2)  # Theorem 12 bounds their sum.


def test_snapshots_are_those_of_runs_that_end_there():
    parameters = PARAMETERS | {"scheme": "weno3"}
    model, block = Euler2D(**parameters), Block(1, Stream.joint([1, 2]), 0, 1)
    gaps, _ = snapshots._followed(model, [0.05, 0.2], True, block)
    for time, (gap,) in zip((0.05, 0.2), gaps, strict=True):
        (coarse,), (fine,) = Euler2D(**parameters | {"final_time": time}).solve(
            [1, 2], block.draws()
        )
        assert gap == pytest.approx(
            np.abs(fine - np.kron(coarse, np.ones((2, 2)))).mean(), rel=0.01
        )
