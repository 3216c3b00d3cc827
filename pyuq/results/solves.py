"""A few of a run's solves, inputs and outputs, which a result keeps for its report."""

import json
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pyuq.results.netcdf import Contents, Variable
from pyuq.sampling.sampler import Sampler
from pyuq.sampling.streams import Block, Stream

_ENOUGH, _MOST = 128, 512  # solves: the finest level with enough of them is shown
_MOST_INPUTS, _MOST_VALUES = 200, 2**16


@dataclass(frozen=True, eq=False)
class Solves:
    """Solves that succeeded on one `level`. Each array has a row for each of them.

    A large field has only the first rows, or is left out.
    """

    level: int
    inputs: Mapping[str, np.ndarray]
    outputs: Mapping[str, np.ndarray]  # each in its own shape on that level

    @classmethod
    def of(cls, sampler: Sampler) -> "Solves | None":
        """From the first samples of one stream, or of one set of Sobol replicates."""
        model, groups = sampler.model, dict[tuple, list[Stream]]()
        for stream in sorted(sampler.tallies, key=lambda one: one.replicate or 0):
            groups.setdefault((stream.levels, stream.replicate is None), []).append(stream)
        if not groups or model.hints(0).solves > 1:
            return None

        def merit(streams: list[Stream]) -> tuple:
            return min(sum(map(sampler.count, streams)), _ENOUGH), streams[0].levels[::-1]

        streams = max(groups.values(), key=merit)[:16]
        level, each = streams[0].level, min(map(sampler.count, streams))
        each, outputs = min(each, _MOST // len(streams)), {}
        views = {k: one.model for k, one in sampler.accumulators.views.items()}
        for name, own in (views or {"": model}).items():
            tallies = [sampler.tallies[stream] for stream in streams]
            firsts = [(x.views.get(name) or x).extras.get("first fine") for x in tallies]
            if not all(firsts) or (name and name not in model.layout(0).outputs):
                continue
            layout = own.layout(level)
            if layout.is_field:
                values = np.concatenate([one.values[:each] for one in firsts if one])
                values = values[: _MOST_VALUES // layout.size]
            elif min(len(one.values) for one in firsts if one) >= each:
                values = np.concatenate([one.values[:each] for one in firsts if one])
            else:
                continue
            found = layout.split(values)
            outputs |= {name: found["value"]} if name else found
        inputs = {}
        if outputs and (model.input_count(level) or 0) <= _MOST_INPUTS:
            block = Block(sampler.seed, streams[0], 0, each, len(streams))
            names, rows = sampler.named_inputs(level, block)
            inputs = dict(zip(names[:_MOST_INPUTS], rows.T, strict=False))
        scalars = [x for x in outputs.values() if x.ndim == 1]
        if scalars:
            inputs = {name: x[np.isfinite(scalars[0])] for name, x in inputs.items()}
        sound = {k: x[np.isfinite(x).all(axis=tuple(range(1, x.ndim)))] for k, x in outputs.items()}
        return cls(level, inputs if scalars else {}, {k: x for k, x in sound.items() if len(x)})

    def variables(self) -> dict[str, Variable]:
        parts = self.inputs, self.outputs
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
