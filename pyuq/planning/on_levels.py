"""The adaptive method behind `mc`, `qmc`, `mlmc`, `mlqmc`, `estimate` and `sensitivity`."""

import weakref
from dataclasses import replace
from typing import Any

import numpy as np

from pyuq.accuracy import tuning
from pyuq.accuracy.growth import last_growth, still_growing
from pyuq.interface.options import Options
from pyuq.interface.questions import Question
from pyuq.models.protocol import Model
from pyuq.planning import reasons
from pyuq.planning.designs import Design
from pyuq.planning.hierarchy import Hierarchy
from pyuq.planning.loop import Planner
from pyuq.planning.setup import Setup
from pyuq.results.assembly import assemble, summed
from pyuq.results.estimate import Estimate
from pyuq.sampling.sampler import Request, Sampler
from pyuq.sampling.tally import Accumulators
from pyuq.surrogates.levels import Surrogates
from pyuq.targets.influence import Linearised, total
from pyuq.targets.view import View, linearisation


class OnLevels(Planner):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup.model, setup.points, setup.stop)
        self.setup = setup
        self._last: tuple[int, Hierarchy] | None = None

    def asking(self, model: Model, question: Question) -> "OnLevels":
        return type(self)(self.setup.asking(model, question))

    def accumulators(self, options: Options) -> Accumulators:
        return replace(super().accumulators(options), fits=self.setup.surrogates)

    def begin(self, model: Model, seed: int, options: Options) -> None:
        if self.setup.surrogates:
            self.surrogates = self.surrogates or Surrogates(model, seed)
        self.target = options["target"]
        self.view = View(model, linearisation(self.target, self.surrogates))

    def pilot(self, sampler: Sampler) -> Request:
        return self.setup.pilot()

    def position(self, sampler: Sampler) -> Hierarchy:
        """It is kept until samples are added, since the result needs the last one again."""
        count = sum(tally.count for tally in sampler.tallies.values())
        if not self._last or self._last[0] != count:
            # The position may outlive the run, and must not keep the sampler's threads alive.
            self._last = count, Hierarchy(self.setup, self.view, weakref.proxy(sampler))
        return self._last[1]

    def result(self, sampler: Sampler, record: dict[str, Any], stopped: str | None) -> Estimate:
        if not self.points.telescope(sampler):
            return assemble(self.model, self.view([]), record)
        position, setup = self.position(sampler), self.setup
        design, seen, _, errors, _ = position.sum(position.final)
        evidence = position.evidence
        missed = [sum(one.missed) for one in errors]
        if self.tolerance:
            missed = [sum(one.missed) + (one.shortage() - 1) * sum(one.likely) for one in errors]
        estimate = assemble(
            self.model,
            seen,
            record,
            factors=design.factors,
            biases=evidence.stated_biases(design.last, design.order),
            missed=missed,
            corrections=evidence.seen.tested[1:],
            evidence=evidence.seen.comparable
            if len(seen.levels) < len(evidence.seen.levels)
            else (),
            compares_cost=setup.form == "plain" and not stopped,
        )
        details: dict[str, Any] = {}
        if setup.form == "free":
            details["weights"] = [[k, *pair] for k, pair in enumerate(design.factors, design.first)]
        if seen.controlled and self.surrogates:
            details["surrogate"] = [[one.level, one.variance_left] for one in seen.controlled]
            estimate = self._with_controlled_moments(estimate, seen, design)
        if design.order:
            details["extrapolated"] = design.order
        doubts = (
            [position.lasting_doubt] * bool(stopped) if position.lasting_doubt != stopped else []
        )
        if not self.tolerance:
            reason, doubt = reasons.of_budget(setup, evidence, design)
            reason += reasons.of_surrogates(details)
            details |= {"budget": self.stop.budget, "reason": reason} if self.stop.budget else {}
            doubts = [doubt, seen.obstacle]
        if evidence.growth > tuning.GROWTH_TO_WARN:
            doubts.append(still_growing(evidence.seen.levels[-1].level))
        # Indices leave out the levels where a fit is poor, and those cannot confirm a small bias.
        elif last_growth(seen.solved, False) > tuning.GROWTH_TO_WARN:
            doubts.append(still_growing(design.last))
        warnings = (*filter(None, doubts), *estimate.warnings)
        return replace(estimate, details={**estimate.details, **details}, warnings=warnings)

    def _with_controlled_moments(
        self, estimate: Estimate, seen: Linearised, design: Design
    ) -> Estimate:
        """A result has a mean and a variance beside its target, which so few samples give badly."""
        arrays, model = estimate._arrays.copy(), self.model
        means = linearisation("mean", self.surrogates)(model, seen.raw).levels
        arrays[0] = summed(means, design.factors)[0].reshape(arrays[0].shape)
        if not np.isnan(arrays[1]).any():
            variances = linearisation("variance", self.surrogates)(model, seen.raw).levels
            arrays[1] = total(variances)[0].reshape(arrays[1].shape)
        return replace(estimate, _arrays=arrays)
