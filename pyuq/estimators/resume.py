"""Decides whether a run may go on from a saved result."""

import math
import warnings
from collections.abc import Iterable

from pyuq import kernels
from pyuq.results.result import Result
from pyuq.sampling.blocks import Stream
from pyuq.sampling.sampler import Request, Sampler


def restore(sampler: Sampler, saved: Result, method: str, first: Request, adaptive: bool) -> None:
    """Give `sampler` the saved samples, or raise `ValueError` with what differs.

    `first` is the run's first request, and its only one unless it is `adaptive`.
    """
    model, tallies = sampler.model, saved._state.tallies
    pairs: dict[str, tuple[object, object]] = {"model": (saved.model, model.model_name())}
    if saved.model == model.model_name():
        now = model.parameters()
        pairs |= {
            key: (saved.parameters.get(key), now.get(key)) for key in {**saved.parameters, **now}
        }
    pairs |= {"method": (saved.method, method), "seed": (saved.seed, sampler.seed)}
    if saved.method == method:
        pairs["replicates"] = (_replicates([*tallies, *saved._state.pending]), _replicates(first))
    differences = [
        f"{name} is {old!r} there and {new!r} here"
        for name, (old, new) in pairs.items()
        if old != new
    ]
    if not differences and not adaptive:
        differences = [
            f"it has {tally.count:,} samples on level {stream.level}, and this run asks for "
            f"{first.get(stream, 0):,}"
            for stream, tally in tallies.items()
            if tally.count > first.get(stream, 0)
        ][:1]
    if not differences and saved.kernels != kernels.VARIANT:
        message = (
            f"the checkpoint was made with {saved.kernels} kernels, not {kernels.VARIANT}, "
            "so the result will match an unbroken run's only to rounding"
        )
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    elif not differences and tallies:
        # Names do not show that the code of a user's function has changed. A sample does.
        stream = min(tallies, key=lambda stream: stream.work(model))
        probe = Sampler(model, sampler.seed, sampler.threads)
        probe.extend({stream: 1})
        if not math.isclose(
            probe.tallies[stream].fingerprint, tallies[stream].fingerprint, rel_tol=1e-9
        ):
            differences = ["the model now gives another output for the first sample"]
    if differences:
        raise ValueError(
            f"the checkpoint is from another run: {'; '.join(differences)}. "
            "Name another file, or delete that one"
        )
    sampler.tallies.update(tallies)


def _replicates(streams: Iterable[Stream]) -> int:
    return 1 + max((stream.replicate or 0 for stream in streams), default=0)
