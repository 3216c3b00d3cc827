"""What a call was given, beyond what a checkpoint must compare. A report lists it."""

from typing import Any

from pyuq.interface.options import DEFAULTS, Options
from pyuq.sampling.sampler import Sampler

# Others change no number, or are recorded with the run's aim.
_OPTIONS = ["min_level", "max_level", "pilot", "replicates", "weights", "bins", "moments"]
_OPTIONS += ["allocation", "max_failures", "max_work", "max_seconds", "surrogate"]


def recorded_options(sampler: Sampler, options: Options) -> dict[str, Any]:
    """The options that are not at their defaults, and what the model declares of its levels."""
    model, traits = sampler.model, sampler.model.traits
    defaults = DEFAULTS | {"allocation": "giles"}
    given = {k: x for k, x in options.items() if k in _OPTIONS and x != defaults[k]}
    declared: dict[str, Any] = {"finest level": int(model.finest_level)}
    if model.finest_level:
        declared |= {"weak_order": traits.weak_order, "refinement": traits.refinement}
    if traits.declares_work:
        levels = {level for stream in sampler.tallies for level in stream.levels}
        declared["work by level"] = {str(k): float(model.work(k)) for k in sorted(levels)}
    return {"call": given, "model": declared}
