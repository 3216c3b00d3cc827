"""What `mfmc` and `mlblue` share: their models, the timing of those, and a pilot of them all."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pyuq.fidelities.nested import MOST_MODELS
from pyuq.interface.arguments import whole
from pyuq.interface.options import Options
from pyuq.models.fidelities import Fidelities
from pyuq.models.given import check_model
from pyuq.models.protocol import Model
from pyuq.models.traits import Feature
from pyuq.running.single import check_one_question
from pyuq.sampling.limits import check_level
from pyuq.sampling.sampler import Request, Sampler
from pyuq.sampling.streams import SAMPLE_LIMIT, Stream
from pyuq.stats.arrays import is_list

_TIMED = 2  # samples of each level alone, which give the costs of a model that declares none
_TIMING_SHARE = 0.03  # of the budget, that those may grow to
_SHORT_RUN = 1.0  # second, which stands for the budget of a run that has none


def pilot_size(costs: Sequence[float], budget: float) -> int:
    """A tenth of the budget, or up to a third to reach 30 samples. A thousand are enough."""
    affordable = budget / math.fsum(costs)
    return int(max(min(affordable / 10, 1000), min(affordable / 3, 30), len(costs) + 3))


def level_costs(sampler: Sampler, levels: Sequence[int]) -> np.ndarray:
    return np.array([sampler.unit_work(Stream(level)) for level in levels])


def piloting(
    sampler: Sampler, levels: Sequence[int], budget: float | None, pilot: int | None
) -> Iterator[Request]:
    """The first requests, which end with the pilot. With no budget, `pilot` must be given.

    It notes the pilot's samples, and the budget less what timing the models took.
    """
    declared = sampler.model.traits.declares_work

    def affordable(left: float) -> int:
        costs = level_costs(sampler, levels)
        count = pilot or pilot_size(costs.tolist(), left)
        needed = count * (sampler.unit_work(Stream.joint(levels)) if declared else costs.sum())
        if budget and needed > left:
            raise ValueError(
                f"budget is {budget:.3g}, but a pilot of {count} samples of every model "
                f"takes {needed + budget - left:.3g}: raise it, or list fewer models"
            )
        return count

    if declared:
        yield {Stream.joint(levels): affordable(budget or math.inf)}
    else:
        yield {Stream(level): _TIMED for level in levels}
        while not sampler.notes.pilot and (longer := _longer_timings(sampler, levels, budget)):
            yield longer
    notes = sampler.notes
    if budget and not notes.budget:
        timings = () if declared else (sampler.tallies[Stream(level)].work for level in levels)
        notes.budget = budget - sum(timings)
    notes.pilot = notes.pilot or affordable(notes.budget or math.inf)
    yield {Stream.joint(levels): notes.pilot}


def _longer_timings(sampler: Sampler, levels: Sequence[int], budget: float | None) -> Request:
    """Time each model on more samples while its calls are so short that overhead dominates."""
    enough = _TIMING_SHARE * (budget or _SHORT_RUN) / len(levels)
    tallies = {level: sampler.tallies[Stream(level)] for level in levels}
    return {Stream(k): 4 * one.count for k, one in tallies.items() if 4 * one.work < enough}


def _listed(model: Any, levels: Any) -> tuple[Model, list[int]]:
    if levels is not None and not (is_list(levels) and len(levels)):
        raise ValueError(
            f"levels must list the levels to use, the trusted one last, not {levels!r}"
        )
    if isinstance(model, list | tuple):
        models = [check_model(one) for one in model]
        own = [0] * len(models) if levels is None else levels
        if not models or len(own) != len(models):
            raise ValueError("give at least one model, and in levels one level for each")
        own = [check_level(one, "levels", level) for one, level in zip(models, own, strict=True)]
        return Fidelities(models, own), list(range(len(models)))
    if levels is None:
        raise ValueError("give levels, such as levels=[0, 2, 4], or a list of models")
    chosen = [check_level(check_model(model), "levels", level) for level in levels]
    if len(set(chosen)) < len(chosen):
        raise ValueError(f"levels has a level twice: {chosen}")
    model.traits.require(Feature.SAMPLES, "this method needs covariances")
    if max(chosen) - min(chosen) > 1:
        model.traits.require(Feature.ANY_LEVELS, "list two of those")
    return model, chosen


def checked_fidelities(
    name: str, model: Any, levels: Any, pilot: Any, options: Options, rmse: Any = None
) -> tuple[Model, list[int], int | None]:
    """For the method `name`."""
    for member in model if isinstance(model, list | tuple) else [model]:
        check_one_question(name, member, options, rmse)
    one, chosen = _listed(model, levels)
    if len(chosen) > MOST_MODELS:
        raise ValueError(f"give at most {MOST_MODELS} models, not {len(chosen)}")
    return (
        one,
        chosen,
        pilot if pilot is None else whole("pilot", pilot, len(chosen) + 3, SAMPLE_LIMIT),
    )
