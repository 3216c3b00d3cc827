"""Decides whether a run may go on from a saved result."""

import json
import math
import warnings
from collections.abc import Mapping
from hashlib import sha256
from typing import Any

from pyuq import kernels
from pyuq.arguments import without_passwords
from pyuq.models.protocol import model_name, recorded
from pyuq.results.result import Result
from pyuq.sampling.sampler import Request, Sampler
from pyuq.sampling.streams import Stream
from pyuq.sampling.tally import Tally

_PROBE_SHARE = 0.02  # of the saved run's time, that is spent again to check the model
_PROBE_SECONDS = 2.0  # that it may take anyway


def level_digests(sampler: Sampler) -> dict[str, str]:
    """Of each setting that the user has given the sampled levels, under a name for messages."""
    return {
        f"{name} on level {level}": sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()
        for level in sorted({level for stream in sampler.tallies for level in stream.levels})
        for name, value in sampler.model.level_settings(level).items()
    }


def restore(
    sampler: Sampler, saved: Result, settings: dict[str, Any], fixed: Request | None
) -> None:
    """Give `sampler` the saved samples, or raise `ValueError` with what differs.

    `fixed` is the only request of a run that does not adapt.
    """
    model, tallies = sampler.model, saved._state.tallies
    pairs: dict[str, tuple[object, object]] = {"model": (saved.model, model_name(type(model)))}
    if saved.model == model_name(type(model)):
        then, now = without_passwords(dict(saved.parameters)), recorded(model)
        pairs |= {key: (then.get(key), now.get(key)) for key in {**then, **now}}
    was = saved._state.settings
    pairs |= {"method": (was["method"], settings["method"]), "seed": (saved.seed, sampler.seed)}
    if was["method"] == settings["method"]:
        pairs |= {key: (was.get(key), value) for key, value in settings.items()}
    differences = [
        f"{name} is {old!r} there and {new!r} here"
        for name, (old, new) in pairs.items()
        if old != new
    ]
    if not differences:
        digests = level_digests(Sampler(model, sampler.seed, tallies=dict(tallies)))
        differences = [
            f"{name} has changed"
            for name, digest in was.get("digests", {}).items()
            if digests.get(name) != digest
        ]
    if not differences and fixed is not None:
        differences = [
            f"it has {tally.count:,} samples on level {stream.level}, and this run asks for "
            f"{fixed.get(stream, 0):,}"
            for stream, tally in tallies.items()
            if tally.count > fixed.get(stream, 0)
        ][:1]
    if not differences and saved.kernels != kernels.VARIANT:
        message = (
            f"the checkpoint was made with {saved.kernels} kernels, not {kernels.VARIANT}, "
            "so the result will match an unbroken run's only to rounding"
        )
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    elif not differences and (level := _changed_level(sampler, tallies)) is not None:
        differences = [f"the model now gives other outputs for the first samples on level {level}"]
    if differences:
        raise ValueError(
            f"the checkpoint is from another run: {'; '.join(differences)}. "
            "Name another file, or delete that one"
        )
    sampler.tallies.update(tallies)


def _changed_level(sampler: Sampler, tallies: Mapping[Stream, Tally]) -> int | None:
    """Names do not show that the code of a user's function has changed. Samples do."""
    model = sampler.model
    prints = {s: t.fingerprint for s, t in tallies.items() if t.fingerprint and not s.replicate}
    left = max(_PROBE_SHARE * sum(tally.seconds for tally in tallies.values()), _PROBE_SECONDS)
    seconds = {s: prints[s][0] * tallies[s].seconds / tallies[s].count for s in prints}
    probe = Sampler(model, sampler.seed, sampler.threads)
    for stream in sorted(prints, key=seconds.__getitem__):
        count, saved = prints[stream]
        if (left := left - seconds[stream]) < 0 and probe.tallies:
            break
        probe.extend({stream: count})
        now = probe.tallies[stream].fingerprint
        if not (now and math.isclose(now[1], saved, rel_tol=1e-12)):
            return stream.level
    return None
