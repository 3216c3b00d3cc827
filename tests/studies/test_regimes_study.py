import json

import numpy as np
import pytest

import pyuq
from pyuq.models import RandomAdvection
from pyuq.studies.regimes.rates import Published, RegimesFigure, RegimesTable
from pyuq.studies.regimes.saving import Saving, _outcome, saving
from pyuq.studies.regimes.split import SplitVariances
from pyuq.workflow import paths
from pyuq.workflow.plan import SHIPPED
from pyuq.workflow.products import Evidence
from pyuq.workflow.runner import Runner
from pyuq.workflow.study import read_study

PUBLISHED = [Published(case="one", row="4.1", beta0=0, beta=1.5, regime="I")]
COUNTS = {"mlmc": [400, 30, 20], "mc": 500}


@pytest.fixture
def evidence(tmp_path):
    """Both methods at 0.1 with known counts, and at 0.01 runs that are no evidence."""
    model = RandomAdvection()
    runs = {
        "mlmc": pyuq.mlmc(model, samples=COUNTS["mlmc"], seed=1),
        "mc": pyuq.mc(model, level=2, samples=COUNTS["mc"], seed=1),
    }
    records = {paths.rates("one"): pyuq.screen(model, max_level=3, seed=1)._as_data()}
    for method, run in runs.items():
        record = run._as_data() | {"predicted": False, "requested_rmse": 0.1}
        records[paths.run("one", method, 0.1)] = record
        missed = {"converged": False, "requested_rmse": 0.01, "work": 1.0}
        records[paths.run("one", method, 0.01)] = record | missed
    for file, record in records.items():
        (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / file).write_text(json.dumps(record))
    problems = {"one": {"model": "random-advection"}}
    return Evidence(
        folder=str(tmp_path), files=list(records), labels={"one": "$1"}, problems=problems
    )


def test_costs_are_counted_as_in_the_paper(evidence):
    from matplotlib import pyplot

    multilevel, plain = 400 + 30 * (4 + 1) + 20 * (16 + 4), 500 * 16  # (3.20) and (3.21)
    kind = RegimesFigure(kind="regimes", caption="", published=PUBLISHED, tolerances=[0.1, 0.01])
    figure = kind.draw(evidence)
    markers = [line for line in figure.axes[0].lines if line.get_linestyle() == "None"]
    assert [line.get_xydata().tolist() for line in markers] == [[[0.1, plain]], [[0.1, multilevel]]]
    pyplot.close(figure)


def test_a_saving_has_the_interval_of_its_repeats():
    from scipy import stats

    settings = {"kind": "saving", "model": "random-advection", "tolerance": 8e-3, "repeats": 4}
    record = Saving(**settings).compute(1, Runner(), None)
    assert len(set(record["work"].ravel())) > 4  # Each run has its own seed.
    logs = np.log10(record["work"][:, 0] / record["work"][:, 1])
    assert saving(record)[1:] == pytest.approx(stats.ttest_1samp(logs, 0).confidence_interval())
    assert saving(record).low > 0.5
    for no_evidence in ({"converged": False}, {"work": np.ones((4, 2))}):
        assert np.isnan(saving(record | no_evidence).value)


def test_on_equal_terms_plain_sampling_has_the_multilevel_run_s_error():
    model = RandomAdvection("white")
    with pytest.warns(pyuq.StatisticsWarning, match="levels do not pay"):
        run = pyuq.mlmc(model, samples=[2000, 800, 400], seed=1)
    samples = round(_outcome(run)["plain_work"] / model.work(2))
    plain = pyuq.mc(model, level=2, samples=samples, seed=2)
    assert plain.standard_error == pytest.approx(run.standard_error, rel=0.25)


def test_the_table_sets_measured_rates_beside_published_ones(evidence):
    (row,) = RegimesTable(kind="regimes", caption="", published=PUBLISHED).rows(evidence)
    assert (row["beta_published"], row["mlmc_exponent_published"]) == (1.5, 2.5)
    measured = [row[name] for name in ("beta0", "beta", "mc_exponent", "mlmc_exponent")]
    assert measured == pytest.approx([0, 2, 4, 2], abs=0.1)
    assert row["regime"] == "I"


def test_the_claims_and_the_table_give_the_same_published_rates():
    study = read_study(SHIPPED / "regimes" / "regimes.yaml", "paper")
    table = {entry.case: entry for entry in study.tables["table-1"].published}
    for claim in study.claims:
        if claim.kind == "rate":
            assert claim.published == getattr(table[claim.case], claim.rate)
        elif claim.kind == "cost-exponent":
            assert claim.published == getattr(table[claim.case].exponents, claim.method)
        elif claim.kind == "measured" and claim.quantity == "exponent":
            case, method = claim.experiment.rsplit("-", 1)
            runs = study.experiments[claim.experiment]
            assert (runs.method, runs.problem()) == (method, study.cases[case].problem())
            assert claim.published == getattr(table[case].exponents, method)
    assert table.keys() == study.cases.keys()


def test_a_corrections_parts_add_up_and_that_within_cells_is_the_slope_of_the_solution():
    settings = {"model": "random-advection", "max_level": 3, "samples": 2000}
    record = SplitVariances(kind="split-variances", **settings).compute(1, Runner(), None)
    last = record["tables"]["parts"][-1]
    screening = pyuq.screen(RandomAdvection(), max_level=3, samples=2000, seed=1)
    assert last["whole"] == pytest.approx(screening.levels["variance"].iloc[-1], rel=0.005)
    # u_x is π/2 cos π(x - a/2), with a/2 uniform on (0, 1), and the fine cells are 1/256 wide.
    exact = (np.pi / 2) ** 2 * (1 - 4 / np.pi**2) / 512**2
    assert last["within_coarse_cells"] == pytest.approx(exact, rel=0.06)
