"""Decides whether a run may go on from a saved result."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pyuq import kernels
from pyuq.arguments import without_passwords
from pyuq.inputs import tables
from pyuq.models.protocol import Model, block_size, level_digests, model_name, recorded
from pyuq.results.result import Result
from pyuq.sampling.sampler import Request, Sampler
from pyuq.sampling.streams import Stream
from pyuq.sampling.tally import Accumulators, Tally

_PROBE_SHARE = 0.02  # of the saved run, that is done again to check the model
_PROBE_SOLVES = (
    4096  # on level 0, that it may take anyway if the model is so cheap as to batch them
)
_PROBE_SECONDS = 5.0  # that one sample of each stream may take anyway


def sampled_digests(model: Model, tallies: Mapping[Stream, Tally]) -> dict[str, str]:
    return level_digests(model, sorted({level for stream in tallies for level in stream.levels}))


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
        digests = sampled_digests(model, tallies)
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
        with tables.bypassed():  # A chaotic solver magnifies the tables' last digits.
            if _changed_level(sampler, tallies) is not None:
                differences = [
                    f"the model now gives other outputs for the first samples on level {level}"
                ]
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
    costs = {stream: stream.work(model) for stream in prints}
    work = _PROBE_SHARE * sum(tally.count * stream.work(model) for stream, tally in tallies.items())
    work = max(work, _PROBE_SOLVES * model.work(0) * (block_size(model, 0) > _PROBE_SOLVES // 16))
    work -= sum(costs.values())
    seconds = max(_PROBE_SHARE * sum(tally.seconds for tally in tallies.values()), _PROBE_SECONDS)
    probe = replace(sampler, executor=None, accumulators=Accumulators(), tallies={}, notes={})
    for stream in sorted(prints, key=lambda stream: prints[stream].samples * costs[stream]):
        count, saved, first = prints[stream]
        work -= (count - 1) * costs[stream]
        seconds -= tallies[stream].seconds / tallies[stream].count
        if work < 0 and probe.tallies:  # From here on, one sample must do.
            if first is None or seconds < 0:
                continue
            count, saved = 1, first
        probe.extend({stream: count})
        now = probe.tallies[stream].fingerprint
        if not (now and math.isclose(now.total, saved, rel_tol=1e-12)):
            return stream.level
    return None
