"""A few of a run's solves, inputs and outputs, which a result keeps for its report."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pyuq.results.netcdf import Contents, Variable
from pyuq.sampling.sampler import Sampler
from pyuq.sampling.streams import Block, Stream

ENOUGH_SOLVES, MOST_SOLVES = 128, 512  # The finest level that has enough solves is shown.
MOST_INPUTS, MOST_VALUES = 200, 2**16  # that are kept
_MOST_NAMES = 2**12  # With more input values than this, as from a field, none is kept.


@dataclass(frozen=True, eq=False)
class Solves:
    """Solves that succeeded on one `level`. Each array has a row for each of them.

    A large field has only the first rows, or is left out. Hundreds of inputs are left out too.
    """

    level: int
    inputs: Mapping[str, np.ndarray]
    outputs: Mapping[str, np.ndarray]  # each in its own shape on that level
    grids: Mapping[str, np.ndarray] = field(default_factory=dict)  # of the outputs with one axis

    @classmethod
    def of(cls, sampler: Sampler) -> "Solves | None":
        """From the first samples of one stream, or of one set of Sobol replicates."""
        model, groups = sampler.model, dict[tuple, list[Stream]]()
        drawn = (stream for stream in sampler.tallies if not stream.points)
        for stream in sorted(drawn, key=lambda one: one.replicate or 0):
            groups.setdefault((stream.levels, stream.replicate is None), []).append(stream)
        if not groups or model.hints(0).solves > 1:
            return None

        def merit(streams: list[Stream]) -> tuple:
            return min(sum(map(sampler.count, streams)), ENOUGH_SOLVES), streams[0].levels[::-1]

        streams = max(groups.values(), key=merit)[:16]
        level, each = streams[0].level, min(map(sampler.count, streams))
        each = min(each, MOST_SOLVES // len(streams))
        outputs, grids = dict[str, np.ndarray](), dict[str, np.ndarray]()
        tallies = [sampler.tallies[stream] for stream in streams]
        views = {k: one.model for k, one in sampler.accumulators.views.items()}
        for view, own in (views or {"": model}).items():
            known = model.layout(0).outputs
            name = view if view in known else view.rpartition(" > ")[0]  # A threshold has a view.
            extras = [(x.views.get(view) or x).extras for x in tallies]
            firsts: list[Any] = [x.get("first fine") or x.get(f"first {level}") for x in extras]
            if not all(firsts) or (view and name not in known) or name in outputs:
                continue
            layout, rows = own.layout(level), min(each, *(len(one.values) for one in firsts))
            # The replicates take turns, so that any first rows are the same solves in every array.
            values = np.stack([one.values[:rows] for one in firsts], 1).reshape(-1, layout.size)
            found = layout.split(values[: MOST_VALUES // layout.size])
            outputs |= {name: found["value"]} if view else found
            if layout.is_field and len(layout.shape) == 1 and not layout.mesh:
                (grids[name or "value"],) = layout.coordinates.values()
        sound: np.ndarray = np.ones(max(map(len, outputs.values()), default=0), bool)
        for x in outputs.values():
            sound[: len(x)] &= np.isfinite(x).all(axis=tuple(range(1, x.ndim)))
        inputs = _inputs(sampler, streams, -(-len(sound) // len(streams))) if sound.any() else {}

        def kept(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
            cut = {name: x[: len(sound)][sound[: len(x)]] for name, x in arrays.items()}
            return {name: x for name, x in cut.items() if len(x)}

        outputs = kept(outputs)
        return cls(level, kept(inputs), outputs, {k: x for k, x in grids.items() if k in outputs})

    def variables(self) -> dict[str, Variable]:
        parts = self.inputs, self.outputs, self.grids
        shapes = [{name: x.shape for name, x in part.items()} for part in parts]
        values = [x.ravel() for part in parts for x in part.values()]
        return {
            "solves/about": (("part",), np.array([json.dumps([self.level, *shapes])])),
            "solves/values": (("entry",), np.concatenate([np.empty(0), *values])),
        }

    @classmethod
    def from_contents(cls, contents: Contents) -> "Solves | None":
        if "solves/about" not in contents.variables:
            return None
        level, *shapes = json.loads(contents.array("solves/about")[0])
        values, parts = contents.array("solves/values"), list[dict[str, np.ndarray]]()
        for own in shapes:
            parts.append({})
            for name, shape in own.items():
                first, values = np.split(values, [int(np.prod(shape))])
                parts[-1][name] = first.reshape(shape)
        return cls(level, *parts)


def _inputs(sampler: Sampler, streams: list[Stream], each: int) -> dict[str, np.ndarray]:
    """Of `each` sample of every stream, with the streams taking turns."""
    level = streams[0].level
    if (sampler.model.input_count(level) or 0) > MOST_INPUTS:
        return {}
    # A few random numbers can make a field with a million values, so one sample is tried first.
    names, _ = sampler.named_inputs(level, Block(sampler.seed, streams[0], 0, 1))
    if not 0 < len(names) <= _MOST_NAMES:
        return {}
    block = Block(sampler.seed, streams[0], 0, each, len(streams))
    names, rows = sampler.named_inputs(level, block)
    columns = rows[:, :MOST_INPUTS].T.reshape(-1, len(streams), each)
    return {name: column.T.ravel() for name, column in zip(names, columns, strict=False)}
