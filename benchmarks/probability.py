"""Small probabilities to 10%: our solves against OpenTURNS's, and our work against an oracle's."""

import math
import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import special, stats

import pyuq
from benchmarks.timing import Row, benchmark, under
from pyuq.studies.calibration.failures import Case, fitted, held_out

SEEDS, RTOL = range(1, 6), 0.1
FITTED = ["RP53", "RP22", "four branches", "RP8", "RP25", "RP107"]
OTBENCHMARK = ("RP", "R-S", "axial")  # how the names of its other cases begin
TRIAL = 2000  # samples in each step of a trial of subset simulation
BLOCK = 20  # samples between OpenTURNS's checks of its error


def ours(case: Case) -> list[pyuq.Probability]:
    ask: dict[str, Any] = {"below": 0, "rtol": RTOL, "threads": 1}
    with warnings.catch_warnings():  # The real error is measured here.
        warnings.simplefilter("ignore", pyuq.StatisticsWarning)
        return [pyuq.probability(case.model(), seed=k, **ask) for k in SEEDS]


class Peer:
    """OpenTURNS on a case, in the inputs' normal scores. `solves` counts the last method's."""

    def __init__(self, case: Case, seed: int) -> None:
        import openturns as ot

        def solve(scores: Any) -> np.ndarray:
            ranks = special.ndtr(np.array(scores).clip(-8, 8)).T
            self.solves += ranks.shape[1]
            inputs = [law.ppf(own) for law, own in zip(case.inputs, ranks, strict=True)]
            return case.limit_state(0, np.column_stack(inputs))[:, None]

        ot.Log.Show(ot.Log.NONE)
        ot.RandomGenerator.SetSeed(seed)
        self.ot, self.size, self.solves = ot, len(case.inputs), 0
        function = ot.PythonFunction(self.size, 1, func_sample=solve)
        output = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(self.size)))
        self.event = ot.ThresholdEvent(output, ot.Less(), 0.0)

    def subset_simulation(self) -> float:
        """A trial run finds the samples per step that give the error, and is not counted."""
        error = self._subsets(TRIAL).getCoefficientOfVariation()
        samples = 10 * math.ceil(TRIAL * (error / RTOL) ** 2 / 10)
        return self._subsets(samples).getProbabilityEstimate()

    def _subsets(self, samples: int, tries: int = 5) -> Any:
        self.solves, method = 0, self.ot.SubsetSampling(self.event)
        method.setBlockSize(samples)
        method.setMaximumOuterSampling(1)
        try:
            method.run()
        except TypeError:  # With few samples its estimate of the variance can be negative.
            if tries == 1:
                raise
            return self._subsets(samples, tries - 1)
        return method.getResult()

    def form_then_sampling(self) -> float:
        """NaN if FORM finds no design point, or if the sampling does not end."""
        for solver in (self.ot.AbdoRackwitz(), self.ot.Cobyla()):  # A failed try is not counted.
            solver.setStartingPoint([0.0] * self.size)
            self.solves, form = 0, self.ot.FORM(solver, self.event)
            with suppress(RuntimeError, TypeError):
                form.run()
                break
        else:
            return math.nan
        method = self.ot.PostAnalyticalImportanceSampling(form.getResult())
        method.setBlockSize(BLOCK)
        method.setMaximumOuterSampling(500)
        method.setMaximumCoefficientOfVariation(RTOL)
        method.run()
        has_ended = 0 < method.getResult().getCoefficientOfVariation() <= RTOL
        return method.getResult().getProbabilityEstimate() if has_ended else math.nan


def theirs(case: Case, method: str) -> tuple[float, float]:
    """The median solves, and the real relative error."""
    solves, values = [], []
    for seed in SEEDS:
        values.append(getattr(peer := Peer(case, seed), method)())
        solves.append(peer.solves)
    return float(np.median(solves)), relative_error(case, values)


def relative_error(case: Case, values: list[float]) -> float:
    return math.sqrt(np.mean((np.array(values) / case.probability - 1) ** 2))


@benchmark
def probability() -> Iterator[Row]:
    import openturns  # noqa: F401

    cases = {name: fitted()[name] for name in FITTED}
    cases |= {name: one for name, one in held_out().items() if name.startswith(OTBENCHMARK)}
    over_subset, over_form = [], []
    for name, case in cases.items():
        results = ours(case)
        solves = float(np.median([one.work for one in results]))
        subset, form = theirs(case, "subset_simulation"), theirs(case, "form_then_sampling")
        over_subset.append(solves / subset[0])
        over_form += [solves / form[0]] * (form[1] < 2 * RTOL)
        own = solves, relative_error(case, [one.value for one in results])
        texts = [
            f"{label} {count:,.0f} ({error:.0%} off)" if error >= 0 else f"{label} fails"
            for label, (count, error) in zip(
                ("ours", "subset", "FORM"), (own, subset, form), strict=True
            )
        ]
        yield Row(
            f"{name}: our solves over subset simulation's",
            over_subset[-1:],
            "",
            True,
            ", ".join(texts),
        )
    yield under("The geometric mean of those", [stats.gmean(over_subset)], 0.25)
    detail = f"on the {len(over_form)} of {len(cases)} cases where it is within 20%"
    yield under("The same over FORM with importance sampling", [stats.gmean(over_form)], 1, detail)


def oracle_work(case: Case, centre: np.ndarray) -> float:
    """Of plain multilevel sampling, with the best first and last level and the best counts.

    The variances and the biases come from a million weighted samples about `centre`. The case's
    inputs must be standard normal.
    """
    scores = centre + np.random.default_rng(1).standard_normal((10**6, len(centre)))
    weights = np.exp(centre @ centre / 2 - scores @ centre)
    failed = np.array([case.limit_state(level, scores) < 0 for level in range(case.levels + 1)])
    chances, works = failed @ weights / len(weights), 8.0 ** np.arange(len(failed))
    flips = (failed[1:] != failed[:-1]) @ weights / len(weights)
    roots = np.sqrt(flips * (works[1:] + works[:-1]))
    left = (RTOL * case.probability) ** 2 - (chances - case.probability) ** 2
    return min(
        (math.sqrt(chances[first] * works[first]) + roots[first:last].sum()) ** 2 / left[last]
        for last in np.flatnonzero(left > 0)
        for first in range(last + 1)
    )


@benchmark
def probability_on_levels() -> Iterator[Row]:
    cases = fitted() | held_out()
    for name in ("levels, 1e-4", "levels, 1e-6", "beam, 1e-4", "beam, 1e-6"):
        results = ours(case := cases[name])
        oracle = oracle_work(case, 0.9 * results[0].design_points.to_numpy()[0])
        savings = [oracle / one.work for one in results]
        error = relative_error(case, [one.value for one in results])
        detail = f"the oracle takes {oracle:.2g}, and our real error is {error:.0%}"
        what = f"{name}: the oracle's work over ours"
        yield Row(what, savings, ">= 1000", np.median(savings) >= 1000, detail)
