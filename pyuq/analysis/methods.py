"""The methods of a run, set up to read samples and to ask for none."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pyuq.accuracy.bias import extrapolation_factor
from pyuq.analysis.kept import Kept
from pyuq.estimators.estimate import Automatic
from pyuq.interface.options import DEFAULTS, Options
from pyuq.interface.questions import Question, are_several, checked_targets, questions_of
from pyuq.interface.target import Tolerance, checked_target
from pyuq.models.pick_freeze import PickFreeze
from pyuq.planning import reasons
from pyuq.planning.continuation import Continuation
from pyuq.planning.designs import Design, Form
from pyuq.planning.fitted_indices import FromFits
from pyuq.planning.given_counts import GivenCounts
from pyuq.planning.hierarchy import Hierarchy
from pyuq.planning.on_levels import OnLevels
from pyuq.planning.points import Points, RandomPoints
from pyuq.planning.setup import Setup
from pyuq.planning.sobol_points import SobolPoints
from pyuq.planning.stopping import Stop
from pyuq.planning.together import Together, method_for
from pyuq.planning.weights import factors_of
from pyuq.results.estimate import Estimate
from pyuq.running.method import Method
from pyuq.sampling.sampler import Sampler
from pyuq.sampling.streams import Stream
from pyuq.targets import spread
from pyuq.targets.influence import Successes, total

REPEATED = ("estimate", "mc", "qmc", "mlmc", "mlqmc", "cmlmc")


class BestSum(OnLevels):
    """The sum with the least error, as a run gives for a question that has no tolerance."""

    def result(self, sampler: Sampler, record: dict[str, Any], stopped: str | None) -> Estimate:
        levels = self.points.telescope(sampler)
        if len(levels) > 1 or self.view(levels).controlled:
            estimate, position = super().result(sampler, record, stopped), self.position(sampler)
            if len(levels) == 1:  # As without a surrogate, one level's bias is left to `remarks`.
                _, doubt = reasons.of_budget(self.setup, position.evidence, position.final)
                others = tuple(one for one in estimate.warnings if one != doubt)
                estimate = replace(estimate, warnings=others)
            levels = list(position.sum(position.final).seen.raw)
        else:
            alone = GivenCounts(self.points, {Stream(self.points.first): 0})
            alone.view = self.view
            estimate = alone.result(sampler, record, stopped)
            if not self.model.finest_level:  # A model with one level counts as exact.
                estimate = replace(estimate, bias=0.0, _biases=np.zeros(estimate._layout.shape))
        if not (levels and Successes(levels[0], "fine").is_weighted):
            return estimate
        # The levels' own variances are those of the weighted terms, and not of the output.
        arrays = estimate._arrays.copy()
        arrays[1] = total(spread.variance(self.model, levels).levels)[0].reshape(arrays[1].shape)
        return replace(estimate, _arrays=arrays)


class WholeSum(BestSum):
    """Every level's correction counts once. Only a weak order that the user gave extrapolates."""

    def position(self, sampler: Sampler) -> Hierarchy:
        position, traits = super().position(sampler), self.model.traits
        designs, plain = position.designs, position.plain
        found = [plain]
        if (order := traits.weak_order) and order in designs.biases:
            extra = extrapolation_factor(order * math.log2(traits.refinement))
            factors = factors_of([1.0] * (plain.last - plain.first), extra)
            found.append(Design(plain.first, tuple(factors), order))
        position.current = min(
            found, key=lambda x: designs.bias(x) ** 2 + sum(t.error for t in designs.terms(x))
        )
        return position


def _points(streams: Mapping[Stream, Any], settings: Mapping[str, Any]) -> Points:
    kind = RandomPoints if any(one.replicate is None for one in streams) else SobolPoints
    return kind(DEFAULTS | {"min_level": min(one.levels[0] for one in streams), **settings})


def for_new_questions(kept: Kept, options: Options, is_table: bool) -> Method:
    points, top = _points(kept.rows, {}), max(stream.level for stream in kept.rows)
    setup = Setup(kept, points, Stop(None), "free", top)
    setup = setup.with_surrogates(options)
    return method_for(kept, None, options, lambda *_: (WholeSum if is_table else BestSum)(setup))


def for_indices(kept: Kept) -> Method:
    points, top = _points(kept.rows, {}), max(stream.level for stream in kept.rows)
    sets = PickFreeze(kept, None, is_fitted=True)
    return FromFits(Setup(sets, points, Stop(None), "plain", top), {})


def _tolerance(saved: Mapping[str, Any] | None) -> Tolerance | None:
    return Tolerance(**saved) if saved else None


def as_last_run(
    kept: Kept, run: Mapping[str, Any], counts: Mapping[Stream, int], target: Any
) -> tuple[Method, Options] | None:
    """The method and the options of the store's last run, unless `target` asks something new."""
    asked, questions = checked_targets("target", run["target"]), None
    if run["questions"]:
        questions = {
            (output, own := checked_target("target", text)): Question(output, own, _tolerance(x))
            for output, text, x in run["questions"]
        }
    if target not in (None, asked):
        layout = kept.layout(0)
        if not (questions and (layout.parts or are_several(target, None, None))):
            return None
        units = {name: part.unit for name, part in layout.outputs.items()}
        keys = [one.key for one in questions_of(units, target, None, None)]
        if not questions.keys() >= set(keys):
            return None
        questions = {key: questions[key] for key in keys}
    options = DEFAULTS | run["options"] | {"target": "mean" if questions else asked}
    points, name = _points(counts, run["settings"]), run["method"]
    terms = sorted({stream._replace(replicate=None) for stream in counts})
    if terms[0].coupled:  # The run was stopped before it had a first term.
        return None
    tolerance, lead = _tolerance(run["tolerance"]), None
    if tolerance or run["budget"]:
        is_free = name == "estimate" or options["weights"] == "optimal"
        form: Form = "single" if name in ("mc", "qmc") else "free" if is_free else "plain"
        setup = Setup.checked(kept, points, form, tolerance, run["budget"], options)
        is_sobol = name == "estimate" and isinstance(points, SobolPoints)
        setup = setup.with_surrogates(options) if is_sobol else setup
        lead = {"estimate": Automatic, "cmlmc": Continuation}.get(name, OnLevels)(setup)
    levels = range(terms[0].level, terms[-1].level + 1)
    method = lead or GivenCounts(points, {Stream.correction(k, levels[0]): 0 for k in levels})
    return (Together(method, list(questions.values())) if questions else method), options
