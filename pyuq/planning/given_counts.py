"""A run whose levels and counts the user gives."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from pyuq.interface.questions import Question
from pyuq.models.protocol import Model
from pyuq.planning.evidence import Evidence
from pyuq.planning.points import Points
from pyuq.results.assembly import assemble
from pyuq.results.diagnostics import zero_error_warnings
from pyuq.results.estimate import Estimate
from pyuq.running.method import Method
from pyuq.sampling.sampler import Request, Sampler
from pyuq.sampling.streams import Stream


@dataclass
class GivenCounts(Method[Estimate]):
    points: Points
    counts: dict[Stream, int]  # of each term of the sum, in order

    @property
    def settings(self) -> dict[str, Any]:
        return self.points.settings

    def asking(self, model: Model, question: Question) -> "GivenCounts":
        return replace(self)

    def requests(self, sampler: Sampler) -> Iterator[Request]:
        request: Request = {}
        for stream, count in self.counts.items():
            request = {**request, **self.points.request(stream, count)}
        yield request

    def result(self, sampler: Sampler, record: dict[str, Any], stopped: str | None) -> Estimate:
        """The standard error is the plain one, but for a probability and where that is zero."""
        levels = []
        for stream in self.counts:
            if not (level := self.points.summary(sampler, stream)):
                break
            levels.append(level)
        seen = self.view(levels)
        if not levels:
            return assemble(sampler.model, seen, record)
        evidence = Evidence(sampler.model, seen)
        biases = evidence.stated_biases(levels[-1].level) if len(levels) > 1 else math.nan
        missed = [
            sum(errors.missed) * (seen.is_probability or not any(one.error for one in output))
            for output, errors in zip(evidence.outputs, evidence.errors, strict=True)
        ]
        found = assemble(
            sampler.model, seen, record, biases=biases, missed=missed, compares_cost=True
        )
        return replace(found, warnings=(*found.warnings, *zero_error_warnings(seen.levels)))
