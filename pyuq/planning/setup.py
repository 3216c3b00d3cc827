"""What the user has chosen for an adaptive run on converging levels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from pyuq.accuracy import tuning
from pyuq.interface.arguments import whole
from pyuq.interface.options import Options
from pyuq.interface.questions import Question
from pyuq.interface.target import Tolerance
from pyuq.models.protocol import DeferredModel, Model
from pyuq.models.traits import Feature
from pyuq.planning.allocation import Term, for_variance
from pyuq.planning.designs import Form
from pyuq.planning.points import Points
from pyuq.planning.stopping import Stop
from pyuq.sampling.limits import check_level
from pyuq.sampling.sampler import Request
from pyuq.sampling.streams import Stream
from pyuq.stats.doubling import power_of_two_below
from pyuq.surrogates.fitting import FOLDS
from pyuq.surrogates.levels import takes_surrogates

_FEWEST_ON_A_BUDGET = 3  # samples of a term. With two, Student's interval is 13 errors wide.


@dataclass(frozen=True)
class Setup:
    model: Model
    points: Points
    stop: Stop
    form: Form
    max_level: int
    is_capped: bool = False  # whether max_level is the user's, and not the model's own
    fits_weights: bool = False
    keeps_laws: bool = False  # whether it has bins or moments
    allocate: Callable[[Sequence[Term], float], list[float]] = for_variance
    question: str = ""  # its name, where a run has several
    surrogates: bool = False  # whether they may serve as control variates

    @classmethod
    def checked(
        cls,
        model: Model,
        points: Points,
        form: Form,
        tolerance: Tolerance | None,
        budget: Any,
        options: Options,
    ) -> "Setup":
        whole("replicates", points.replicates, points.fewest_replicates, 4096)
        check_level(model, "min_level", points.first)
        aim = "tolerance" if tolerance else "budget"
        model.traits.require(Feature.TELESCOPING, f"give sample counts, and no {aim}")
        is_capped = options["max_level"] is not None
        max_level = options["max_level"] if is_capped else model.finest_level
        least = points.first + bool(tolerance and model.finest_level)  # One level shows no bias.
        if least > model.finest_level:
            raise ValueError("min_level is the finest level, and a tolerance needs one above it")
        if least == 1 > max_level and tolerance:
            raise ValueError(
                "max_level must be at least 1, since one level shows no bias. If level 0 is "
                "exact, build the model with max_level=0 instead"
            )
        max_level = check_level(model, "max_level", max_level, least)
        points.check(model, min(points.first + tuning.PILOT_LEVELS - 1, max_level))
        keeps_laws = bool(options["bins"] or options["moments"])
        # Weights are fitted to the variances of the plain output.
        is_plain = options["target"] == "mean" and not (keeps_laws or options["max_failures"])
        fits = form == "free" and is_plain
        stop = Stop.of(model, tolerance, budget, options)
        return cls(model, points, stop, form, max_level, is_capped, fits, keeps_laws)

    def with_surrogates(self, options: Options) -> "Setup":
        """A distribution comes from the samples themselves, so it cannot do with fewer."""
        is_wanted = options["surrogate"] and not self.keeps_laws
        return replace(self, surrogates=is_wanted and takes_surrogates(self.model))

    def asking(self, model: Model, question: Question) -> "Setup":
        """The same choices for one question. `model` has only that question's output."""
        return replace(
            self,
            model=model,
            stop=replace(self.stop, tolerance=question.tolerance),
            fits_weights=self.fits_weights and question.target == "mean",
            question=f"{question.output} {question.target}",
        )

    @property
    def extrapolates(self) -> bool:
        """A distribution is that of a level that was solved."""
        return self.form == "free" and not self.keeps_laws

    @property
    def is_offline(self) -> bool:
        return isinstance(self.model, DeferredModel)

    def least_level(self, finest: int) -> int:
        """The coarsest level that the result may end on, when `finest` has been sampled.

        A scalar's sum may leave out a fine level that only served the bias test. A field or a
        distribution would lose detail by that, which the bias of the mean does not show.
        """
        if self.form == "single":
            return 0
        if self.keeps_laws or self.model.layout(0).is_field:
            return finest
        return min(finest, self.points.first + tuning.PILOT_LEVELS - 1) * (self.form == "plain")

    def pilot_size(self, level: int, work: float) -> int:
        """For a level whose samples take `work` each."""
        count = self.points.pilot(self.model, level)
        if self.keeps_laws:
            count = max(count, min(tuning.FEWEST_FOR_LAWS, self.points.base))
        if self.stop.budget and self.points.base == tuning.PILOT:
            fitting = int(max(tuning.PILOT_SHARE * self.stop.budget / work, _FEWEST_ON_A_BUDGET))
            if self.surrogates and FOLDS * work <= tuning.FOLDS_SHARE * self.stop.budget:
                fitting = max(fitting, FOLDS)  # With fewer, the term gets no control variate.
            whole_sets = power_of_two_below(fitting)
            count = min(count, whole_sets if fitting > self.points.replicates > 1 else fitting)
        return count

    def pilot(self) -> Request:
        """The first levels. On a budget, as many of them as half of it pays for."""
        model, points, stop = self.model, self.points, self.stop
        if stop.budget and not model.traits.declares_work:
            return points.corrections([model.hints(points.first).round_up(_FEWEST_ON_A_BUDGET)])
        counts, spent = list[int](), 0.0
        for level in range(points.first, self.max_level + 1)[: tuning.PILOT_LEVELS]:
            stream = Stream.correction(level, points.first)
            work = stream.work(model)
            count = sum(points.request(stream, self.pilot_size(level, work)).values())
            count = model.hints(level).round_up(count) if stop.budget else count
            spent += count * work
            if stop.budget and counts and spent > stop.limit / 2:
                break
            if stop.budget and spent > stop.limit:
                raise ValueError(
                    f"budget is {stop.budget:.3g}, but the first {count} samples, on level "
                    f"{level}, take {spent:.3g}. It is in the unit of the model's work: raise it"
                )
            counts.append(count)
        return points.corrections(counts)
