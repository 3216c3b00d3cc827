"""The merged moments behind a result: all that a run needs to go on from it."""

import json
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pyuq.results.netcdf import Contents, Variable
from pyuq.sampling.blocks import Stream, Tally
from pyuq.stats.moments import Moments


@dataclass(frozen=True, eq=False)
class State:
    tallies: Mapping[Stream, Tally]
    pending: Mapping[Stream, int]  # the request that the run was working on

    def variables(self) -> dict[str, Variable]:
        """One row of JSON for each stream, and all their sums side by side in that order."""
        rows, sums = [], [np.empty((4, 0))]
        for stream in sorted({*self.tallies, *self.pending}, key=str):
            row = {"stream": stream._asdict(), "pending": self.pending.get(stream, 0)}
            if tally := self.tallies.get(stream):
                widths = {name: moments.mean.size for name, moments in tally.series.items()}
                row |= {"count": tally.count, "seconds": tally.seconds, "series": widths}
                row["fingerprint"] = tally.fingerprint
                sums += [moments.sums for moments in tally.series.values()]
            rows.append(json.dumps(row))
        return {
            "state/streams": (("stream",), np.array(rows, str)),
            "state/sums": (("order", "component"), np.concatenate(sums, axis=1)),
        }

    @classmethod
    def from_contents(cls, contents: Contents) -> "State":
        tallies, pending = {}, {}
        sums, used = contents.array("state/sums"), 0
        for row in map(json.loads, contents.array("state/streams")):
            stream = Stream(**row["stream"])
            if row["pending"]:
                pending[stream] = row["pending"]
            series = {}
            for name, width in row.get("series", {}).items():
                series[name] = Moments(row["count"], sums[:, used : used + width])
                used += width
            if series:
                tallies[stream] = Tally(series, row["seconds"], row["fingerprint"])
        return cls(tallies, pending)
