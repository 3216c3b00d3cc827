"""The merged moments behind a result: all that a run needs to go on from it."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import starmap
from typing import Any

import numpy as np

from pyuq.results.netcdf import Contents, Variable
from pyuq.sampling.notes import Notes
from pyuq.sampling.streams import Stream
from pyuq.sampling.tally import EXTRAS, Failure, Fingerprint, Tally
from pyuq.stats.moments import Moments


@dataclass(frozen=True, eq=False)
class State:
    tallies: Mapping[Stream, Tally]
    pending: Mapping[Stream, int]  # the request that the run was working on
    settings: Mapping[str, Any]  # that a run must share to go on from here
    aim: Mapping[str, Any]  # `pending` and `notes` hold only for a run with this aim
    notes: Notes

    def variables(self) -> dict[str, Variable]:
        """One row of JSON for each stream, and all their arrays side by side in that order."""
        rows, sums, extras = [], [np.empty((4, 0))], [np.empty(0)]
        for stream in sorted({*self.tallies, *self.pending}, key=str):
            row = {"stream": stream.described(), "pending": self.pending.get(stream, 0)}
            tally = self.tallies.get(stream)
            rows.append(json.dumps(row | (_row(tally, sums, extras) if tally else {})))
        run = [json.dumps(part) for part in (self.settings, self.aim, self.notes.as_json())]
        return {
            "state/streams": (("stream",), np.array(rows, str)),
            "state/sums": (("order", "component"), np.concatenate(sums, axis=1)),
            "state/extras": (("entry",), np.concatenate(extras)),
            "state/run": (("part",), np.array(run)),
        }

    @classmethod
    def from_contents(cls, contents: Contents) -> "State":
        tallies, pending = {}, {}
        reader = _Reader(contents.array("state/sums"), contents.array("state/extras"))
        for row in map(json.loads, contents.array("state/streams")):
            stream = Stream.from_description(row["stream"])
            if row["pending"]:
                pending[stream] = row["pending"]
            if "count" in row:
                tallies[stream] = reader.tally(row)
        settings, aim, notes = map(json.loads, contents.array("state/run"))
        return cls(tallies, pending, settings, aim, Notes.from_json(notes))


def _row(tally: Tally, sums: list[np.ndarray], extras: list[np.ndarray]) -> dict[str, Any]:
    """Describes a tally, and appends its arrays to the two lists."""
    row: dict[str, Any] = {"count": tally.count, "seconds": tally.seconds, "work": tally.work}
    row["fingerprint"] = tally.fingerprint
    row["series"] = {name: moments.mean.size for name, moments in tally.series.items()}
    if tally.failed:
        row |= {"failed": tally.failed, "failures": tally.failures}
        row["counts"] = {name: moments.count for name, moments in tally.series.items()}
    sums += [moments.sums for moments in tally.series.values()]
    row["extras"] = {
        name: {part: array.shape for part, array in vars(extra).items()}
        for name, extra in tally.extras.items()
    }
    extras += [np.ravel(x) for one in tally.extras.values() for x in vars(one).values()]
    if tally.views:
        row["views"] = {name: _row(view, sums, extras) for name, view in tally.views.items()}
    return row


@dataclass
class _Reader:
    """Takes each tally's arrays from the front of those that are left."""

    sums: np.ndarray
    entries: np.ndarray

    def tally(self, row: Mapping[str, Any]) -> Tally:
        series, extras = {}, {}
        for name, width in row["series"].items():
            count = row["counts"][name] if "counts" in row else row["count"]
            series[name], self.sums = Moments(count, self.sums[:, :width]), self.sums[:, width:]
        for name, shapes in row["extras"].items():
            parts = {}
            for part, shape in shapes.items():
                values, self.entries = np.split(self.entries, [math.prod(shape)])
                parts[part] = values.reshape(shape)
            extras[name] = EXTRAS[name.split()[0]](**parts)
        fingerprint = row["fingerprint"] and Fingerprint(*row["fingerprint"])
        failures = row.get("failed", 0), tuple(starmap(Failure, row.get("failures", ())))
        views = {name: self.tally(view) for name, view in row.get("views", {}).items()}
        return Tally(series, row["seconds"], row["work"], fingerprint, extras, *failures, views)
