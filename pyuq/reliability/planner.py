"""`probability` on the adaptive loop: its pilot, its saved course, and its result."""

import math
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pyuq.interface.options import Options
from pyuq.models.protocol import Model
from pyuq.planning.loop import Planner, Position
from pyuq.planning.points import RandomPoints, Wanted
from pyuq.random.placed import Placement
from pyuq.reliability import density, tuning
from pyuq.reliability.course import Course, Space, Survey
from pyuq.reliability.event import Event
from pyuq.reliability.findings import probability_of
from pyuq.reliability.position import OnDensity
from pyuq.results.verdict import judged_probability
from pyuq.sampling.sampler import Request, Sampler
from pyuq.sampling.tally import Accumulators


class PlacedPoints(RandomPoints):
    """A term with no samples yet is a list of points, which is solved whole."""

    def towards(self, model: Model, wanted: Wanted, room: float) -> Request:
        request = {}
        for term, count in wanted:
            most = term.samples + room / term.work if term.replicates else math.inf
            request[term.stream] = int(min(math.ceil(count), most, tuning.MOST_SAMPLES))
        return request


@dataclass
class ProbabilityPlanner(Planner):
    space: Space
    event: Event
    base: int  # points in a sweep
    counts_crashes: bool
    memory: dict = field(default_factory=dict, init=False)
    takes_several = True

    def expected(self, sampler: Sampler, source: Any = None) -> list[Request]:
        """Its next points depend on every solve before them, so none can be foreseen."""
        return []

    def begin(self, model: Model, seed: int, options: Options) -> None:
        self.memory.clear()

    def accumulators(self, options: Options) -> Accumulators:
        return self.event.accumulators(self.model)

    @property
    def settings(self) -> dict[str, Any]:
        event = {side: dict(own) or None for side, own in vars(self.event).items()}
        own = {"min_level": self.space.first, "pilot": self.base}
        return event | own | {"crash_is_failure": self.counts_crashes}

    def _first_course(self, work: Callable[[int], float]) -> Course:
        """A limit may allow fewer points and levels than a run would like. `work` is a solve's."""
        space, limit = self.space, self.stop.limit
        count = int(min(self.base / 4, max(limit / work(space.first) / 16, 2)))
        wide = density.centred(space.size, tuning.PILOT_SPREAD)
        pilot = [
            [Placement(1, density.centred(space.size)).as_text(), count],
            [Placement(2, wide, tuning.PILOT_LIMIT, True).as_text(), 2 * count],
        ]
        levels = range(space.first + 1, min(space.first + 2, space.last) + 1)
        paid = (k for k in levels if tuning.FEWEST_DRAWN * (k - space.first) * work(k) <= limit)
        return Course(max(paid, default=space.first), pilot, str(limit))

    def _unmeasured_course(self) -> Course:
        """Where work is timed, a few solves must show what a limit allows."""
        if self.model.traits.declares_work:
            return self._first_course(self.model.work)
        return self._first_course(lambda _: min(self.stop.limit, 1e300))

    def pilot(self, sampler: Sampler) -> Request:
        least = 2 * tuning.FEWEST_DRAWN * self.model.work(self.space.first)
        if self.model.traits.declares_work and least > (self.stop.budget or math.inf):
            raise ValueError(
                f"budget is {self.stop.budget:.3g}, but the fewest samples that give a "
                f"probability take {least:.3g}: raise it"
            )
        return self._survey(sampler, self._unmeasured_course()).pilot

    def _survey(self, sampler: Sampler, course: Course) -> Survey:
        return Survey(sampler, self.space, course, self.memory)

    def position(self, sampler: Sampler) -> Position:
        notes = sampler.notes
        fresh = self._first_course(self._survey(sampler, self._unmeasured_course()).work)
        course = Course(**notes.search) if notes.search else fresh
        notes.search = vars(course)  # so that they change together
        if course.top > self.space.last:
            raise ValueError(f"the checkpoint has used level {course.top}: raise max_level to that")
        if course.limit != fresh.limit:
            course.reopen(fresh)
        survey = self._survey(sampler, course)
        if course.scales is None and not sampler.shortfall(survey.pilot):
            course.scales = _scales(survey)
            survey = self._survey(sampler, course)
        if course.densities:
            course.top = max(course.top, survey.ledger.finest(course.densities[-1]))
        return OnDensity(survey, self.stop, self.base, self.is_offline)

    def result(self, sampler: Sampler, record: dict[str, Any], stopped: str | None) -> Any:
        record["_options"]["call"].pop("max_failures", None)  # The user did not give that.
        saved = deepcopy(sampler.notes.search)
        survey = self._survey(sampler, Course(**saved) if saved else self._unmeasured_course())
        return probability_of(survey, self.event, record, self.counts_crashes)

    def answer(self, sampler: Sampler, record: dict[str, Any], stopped: str | None) -> Any:
        result = self.result(sampler, record, stopped)
        return judged_probability(result, self.tolerance, stopped)


def _scales(survey: Survey) -> list[float]:
    """The spread of each output's margin in the pilot, so that outputs in any units compare."""
    first = survey.space.first
    margins = np.vstack([survey.ledger.by_output(x, first, n) for x, n in survey.course.pilot])
    if margins.shape[1] == 1 or not len(margins := margins[~np.isnan(margins).any(axis=1)]):
        return [1.0]
    spreads = np.abs(margins - np.median(margins, axis=0)).mean(axis=0)
    return [float(a or b or 1) for a, b in zip(spreads, np.abs(margins[0]), strict=True)]
