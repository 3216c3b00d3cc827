"""Decides whether a run may go on from a saved result, and saves the evidence for that."""

import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache, partial
from itertools import groupby
from typing import Any

import numpy as np

from pyuq.inputs import tables
from pyuq.interface.arguments import without_passwords
from pyuq.models.protocol import (
    Model,
    block_size,
    kernels_of,
    level_digests,
    model_name,
    recorded,
    typical_inputs,
)
from pyuq.results.result import Result
from pyuq.sampling.notes import Notes
from pyuq.sampling.sampler import Request, Sampler
from pyuq.sampling.streams import Stream
from pyuq.sampling.tally import Accumulators, Tally
from pyuq.storing.provenance import Provenance, differences, same_inputs, spread
from pyuq.storing.sampler import StoringSampler

# A check of the solver may take this share of the saved run's work. It may always take so many
# solves on level 0 of a model that solves large batches, and so long for one sample of each stream.
_PROBE_SHARE, _PROBE_SOLVES, _PROBE_SECONDS = 0.02, 4096, 5.0
_SAME, _SAME_ACROSS_KERNELS = 1e-12, 1e-6  # the relative difference between two fingerprints
_MARKED_ENTRIES = 32  # the most entries of one input, such as a field, whose draws are summarised
# The accumulators that follow from the target
_OF_TARGET = ("first", "sketch", "threshold", "views")


def _levels(tallies: Mapping[Stream, Tally]) -> list[int]:
    return sorted({level for stream in tallies for level in stream.levels})


def _input_marks(model: Model, level: int) -> dict[str, list[float]]:
    """A weighted mean of each input's draws at fixed points, and their spread."""
    names, values = typical_inputs(model, level)
    columns = []
    for _, group in groupby(range(len(names)), lambda column: names[column].partition("[")[0]):
        own = list(group)
        columns += own[:: math.ceil(len(own) / _MARKED_ENTRIES)]
    if not columns:
        return {}
    values, weights = values[:, columns], np.sqrt(np.arange(2, len(values) + 2))
    marks = np.column_stack([np.average(values, 0, weights), spread(values)])
    return dict(zip((names[column] for column in columns), marks.tolist(), strict=True))


class Resumption:
    """A run's link with the `saved` result that it goes on from, and with the next run.

    Only a run that `has_checkpoint` takes the time to gather evidence of its inputs and solver.
    """

    def __init__(self, sampler: Sampler, saved: Result | None, has_checkpoint: bool) -> None:
        self._sampler, self._marks = sampler, cache(partial(_input_marks, sampler.model))
        self._store = sampler if isinstance(sampler, StoringSampler) else None
        record = saved._state.settings.get("solver") if saved else None
        self._provenance = Provenance(sampler.model, record) if has_checkpoint else None

    @property
    def warnings(self) -> tuple[str, ...]:
        """Doubts about the samples that were made before this run."""
        found = [one.warning for one in (self._store, self._provenance) if one and one.warning]
        return tuple(found[:1])

    def evidence(self) -> dict[str, Any]:
        """What is saved with the settings, for a later run to check its model against."""
        levels = _levels(self._sampler.tallies)
        evidence: dict[str, Any] = {"digests": level_digests(self._sampler.model, levels)}
        if self._provenance:
            evidence["solver"] = self._provenance.record()
            if self._provenance.digest.is_users:
                evidence["inputs"] = {str(level): self._marks(level) for level in levels}
        return evidence

    def restore(
        self, saved: Result, settings: dict[str, Any], target: str, fixed: Request | None
    ) -> bool:
        """Give the sampler the saved samples, or raise `ValueError` with what differs.

        `fixed` is the only request of a run that does not adapt. The answer is False if the samples
        are to be read from the run's store instead, which may have newer outcomes for them.
        """
        tallies = saved._state.tallies
        if causes := self._other_settings(saved, settings, target):
            raise _refusal("; ".join(causes))
        for cause in self._other_samples(saved, fixed):
            raise _refusal(cause)
        if self._store and self._store.supersedes(tallies):
            return False
        self._check_solver(saved)
        self._sampler.tallies.update(tallies)
        return True

    def _other_settings(self, saved: Result, settings: dict[str, Any], target: str) -> list[str]:
        model, was = self._sampler.model, saved._state.settings
        then = {"model": saved.model, "method": was["method"], "seed": saved.seed}
        now = {"model": model_name(type(model)), "method": settings["method"]}
        causes = differences(then, now | {"seed": self._sampler.seed})
        if then["model"] == now["model"]:
            causes += differences(without_passwords(dict(saved.parameters)), recorded(model))
        if then["method"] == now["method"]:
            shared = {name: value for name, value in settings.items() if name not in _OF_TARGET}
            causes += differences({name: was.get(name) for name in shared}, shared)
            if any(was.get(name) != settings.get(name) for name in _OF_TARGET):
                earlier = saved._state.aim.get("target")
                earlier = earlier or getattr(saved, "details", {}).get("target", "mean")
                causes.append(
                    f"target is {earlier!r} there and {target!r} here, which needs other sums of "
                    "the samples. A store keeps the solves for any target"
                )
        return causes

    def _other_samples(self, saved: Result, fixed: Request | None) -> Iterator[str]:
        tallies, was = saved._state.tallies, saved._state.settings
        digests = level_digests(self._sampler.model, _levels(tallies))
        for name, digest in was.get("digests", {}).items():
            if digests.get(name) != digest:
                yield f"{name} has changed"
        for level, marks in was.get("inputs", {}).items():
            for name, (mean, width) in marks.items():
                now = np.array(self._marks(int(level)).get(name, np.nan))
                if not same_inputs(np.array([mean, width]), now, width).all():
                    yield f"the law of the input {name} has changed on level {level}"
        for stream, tally in tallies.items():
            if fixed is not None and tally.count > fixed.get(stream, 0):
                yield (
                    f"it has {tally.count:,} samples on level {stream.level}, and this run asks "
                    f"for {fixed.get(stream, 0):,}"
                )

    def _check_solver(self, saved: Result) -> None:
        tallies, provenance, tolerance = saved._state.tallies, self._provenance, _SAME
        assert provenance
        is_doubtful = provenance.has_changed or (
            provenance.digest.is_users and not provenance.is_unchanged
        )
        if saved.kernels != (own := kernels_of(self._sampler.model)):
            message = (
                f"the checkpoint was made with {saved.kernels} kernels, not {own}, "
                "so the result will match an unbroken run's only to rounding"
            )
            warnings.warn(message, RuntimeWarning, stacklevel=2)
            if not is_doubtful:  # A chaotic solver would fail the check.
                return
            tolerance = _SAME_ACROSS_KERNELS
        # A store has checked the solver itself, and answers the probe from its own solves.
        is_told = self._store and self._store.database.has_solves and not provenance.has_changed
        checked, level = _probe(self._sampler, tallies, tolerance)
        if level is not None:
            with tables.bypassed():  # A chaotic solver magnifies the tables' last digits.
                checked, again = _probe(self._sampler, tallies, tolerance)
            if again is not None:
                cause = f"the model now gives other outputs for the first samples on level {level}"
                raise _refusal(cause)
        if is_doubtful and tallies and not is_told:
            total = sum(tally.count * len(stream.levels) for stream, tally in tallies.items())
            provenance.report("the checkpoint", checked, total)


def _refusal(cause: str) -> ValueError:
    return ValueError(
        f"the checkpoint is from another run: {cause}. Name another file, or delete that one"
    )


def _probe(
    sampler: Sampler, tallies: Mapping[Stream, Tally], tolerance: float
) -> tuple[int, int | None]:
    """Solve the first samples again. Gives the number of solves, and any level that differs."""
    model, checked = sampler.model, 0
    prints = {s: t.fingerprint for s, t in tallies.items() if t.fingerprint and not s.replicate}
    costs = {stream: stream.work(model) for stream in prints}
    work = _PROBE_SHARE * sum(tally.count * stream.work(model) for stream, tally in tallies.items())
    work = max(work, _PROBE_SOLVES * model.work(0) * (block_size(model, 0) > _PROBE_SOLVES // 16))
    work -= sum(costs.values())
    seconds = max(_PROBE_SHARE * sum(tally.seconds for tally in tallies.values()), _PROBE_SECONDS)
    # Each output has a fingerprint of its own, since one with small numbers is lost in their sum.
    views = {k: x._replace(kept=Accumulators()) for k, x in sampler.accumulators.views.items()}
    kept = Accumulators(views=views)
    probe = replace(sampler, executor=None, accumulators=kept, tallies={}, notes=Notes())
    for stream in sorted(prints, key=lambda stream: prints[stream].samples * costs[stream]):
        (count, _, first), part = prints[stream], "total"
        work -= (count - 1) * costs[stream]
        seconds -= tallies[stream].seconds / tallies[stream].count
        if work < 0 and probe.tallies:  # From here on, one sample must do.
            if first is None or seconds < 0:
                continue
            count, part = 1, "first"
        probe.extend({stream: count})
        then, now = tallies[stream], probe.tallies[stream]
        checked += count * len(stream.levels)
        for old, new in [(then, now), *((x, now.views[k]) for k, x in then.views.items())]:
            saved, mark = getattr(old.fingerprint, part), new.fingerprint
            if not (mark and math.isclose(mark.total, saved, rel_tol=tolerance)):
                return checked, stream.level
    return checked, None
