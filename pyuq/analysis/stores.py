"""Finds the solves of a store that can be used, and reads them."""

import json
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import count, takewhile
from typing import Any

import numpy as np

from pyuq.analysis.drawn import Drawn
from pyuq.analysis.kept import Kept
from pyuq.models.layout import Layout
from pyuq.models.traits import Feature, Traits
from pyuq.random.mixed import masks_of
from pyuq.sampling.streams import Stream
from pyuq.storing.database import Database, unpacked
from pyuq.storing.results import warning_of_doubts

Rows = dict[Stream, np.ndarray]
_BY_ID = "SELECT id, {} FROM solves WHERE id IN (SELECT value FROM json_each(?))"


@dataclass(eq=False, kw_only=True)
class Stored(Kept):
    """Its `rows` are the ids of solves."""

    database: Database
    last_run: Mapping[str, Any] | None = None
    total: int = 0  # the solves that could have been used
    input_names: Mapping[int, list[str]] = field(default_factory=dict)

    def _select(self, columns: str, rows: np.ndarray) -> list[Any]:
        ids = rows.tolist()
        found = self.database.connection.execute(_BY_ID.format(columns), [json.dumps(ids)])
        by_id = {row[0]: row[1:] for row in found}
        return [by_id[number] for number in ids]

    def outputs_at(self, level: int, rows: np.ndarray) -> tuple[np.ndarray, dict[int, str], float]:
        values, causes, seconds = np.full((len(rows), self.layout(level).size), np.nan), {}, 0.0
        for row, (output, time, cause) in enumerate(
            self._select("outputs, seconds, message", rows)
        ):
            seconds += time or 0.0
            if output is None:
                causes[row] = cause
            else:
                values[row] = unpacked(output)
        return values, causes, seconds

    def inputs_at(self, level: int, rows: np.ndarray) -> tuple[list[str], np.ndarray]:
        names = self.input_names[level]
        values = [unpacked(inputs) for (inputs,) in self._select("inputs", rows)]
        return names, np.array(values, float).reshape(len(rows), len(names))

    def laws(self) -> list[Any]:
        """Each level's description of its inputs' distributions, which is None if it is unknown."""
        digests = [self.database.about(f"digests {level}", {}) for level in self.layouts]
        own = [value for one in digests for name, value in one.items() if name.startswith("inputs")]
        shared = self.settings.get("inputs") if len(set(own)) == 1 else None
        return [self.facts.get(level, {}).get("laws", shared) for level in self.layouts]


class StoredSets(Stored):
    """Up to release 0.2.0, a row of `sensitivity` held a whole set. 2 × id is A, and B is next."""

    def outputs_at(self, level: int, rows: np.ndarray) -> tuple[np.ndarray, dict[int, str], float]:
        first = self.database.about(f"level {level}")["axes"]["output"].index("solve 0")
        values, causes = np.full((len(rows), 1), np.nan), {}
        for row, (output, cause) in enumerate(self._select("outputs, message", rows // 2)):
            if output is None:
                causes[row] = cause
            else:
                values[row] = unpacked(output)[first + rows[row] % 2]
        return values, causes, 0.0

    def inputs_at(self, level: int, rows: np.ndarray) -> tuple[list[str], np.ndarray]:
        return [], np.empty((len(rows), 0))


def _finished(database: Database) -> tuple[Rows, int]:
    """Each stream's samples up to the first that is unfinished, and the count of all solves.

    Those after a gap are left out, since quick solves end first and are not typical.
    """
    query = (
        "SELECT sample, id FROM solves WHERE stream = ? AND level = ? AND status != 'pending' "
        "ORDER BY sample"
    )
    rows, total = {}, 0
    for number, stream in database.streams.items():
        if stream.points:  # They do not follow the inputs' laws.
            continue
        columns = []
        for level in stream.levels:
            found = np.fromiter(database.connection.execute(query, [number, level]), (np.int64, 2))
            columns.append(found[found[:, 0] == np.arange(len(found)), 1])
            total += len(found)
        if length := min(map(len, columns)):
            rows[stream] = np.column_stack([column[:length] for column in columns])
    return rows, total


def _sets_outweigh(kept: Stored) -> bool:
    """Whether the sets of `sensitivity` have more independent solves than the other streams."""
    work = [0.0, 0.0]
    for stream, rows in kept.rows.items():
        share = 2 / len(masks_of(stream.sets)) if stream.sets else 1
        work[bool(stream.sets)] += share * len(rows) * stream.work(kept)
    was_other = work[0] and kept.last_run and kept.last_run["method"] != "sensitivity"
    return work[1] > work[0] and not was_other


def _independent(kept: Stored) -> None:
    """Keep only those solves of `sensitivity`, `mfmc` or `mlblue` that are samples of one model."""
    if isinstance(kept, StoredSets):
        pairs = {s: np.stack([2 * x, 2 * x + 1], axis=1) for s, x in kept.rows.items()}
        kept.rows = {s: x.reshape(-1, len(s.levels)) for s, x in pairs.items()}
        kept.doubts.append("this store of sensitivity is from a release that kept no inputs")
    elif _sets_outweigh(kept):
        found, kept.drawn = {}, None
        for stream, x in sorted(kept.rows.items(), key=lambda pair: len(pair[1])):
            if stream.sets and len(x) >= (size := len(masks_of(stream.sets))):
                sets = x[: len(x) // size * size].reshape(-1, size, x.shape[1])
                found[stream._replace(sets="")] = sets[:, :2].reshape(-1, x.shape[1])
        kept.rows = found
    elif kept.name == "fidelities" or any(stream.others for stream in kept.rows):
        top = max(kept.layouts)
        own = [x[:, -1:] for s, x in kept.rows.items() if s.level == top and s.replicate is None]
        kept.drawn = None
        kept.rows = {Stream(top): np.concatenate(own)} if own else {}
        kept.doubts.append(
            "analyze does not repeat the control variates of mfmc or mlblue. It uses the solves of "
            "the trusted model alone, so its errors are larger than the run's"
        )
    else:
        kept.rows = {stream: rows for stream, rows in kept.rows.items() if not stream.sets}
        return
    if any(stream.replicate is not None for stream in kept.rows):
        kept.assumptions.append(
            "of each set of solves that sensitivity made, only the two independent ones are used"
        )
    kept.last_run, kept.total = None, sum(x.size for x in kept.rows.values())


def read_store(database: Database) -> Stored:
    rows, total = _finished(database)
    if not rows and any(stream.points for stream in database.streams.values()):
        raise ValueError(
            f"the store {str(database.path)!r} is from probability, whose samples are "
            "concentrated where the model fails, so their statistics are not the model's. "
            "pyuq.samples lists them"
        )
    if not rows:
        raise ValueError(f"the store {str(database.path)!r} has no finished samples yet")
    run, facts, levels = database.about("run"), database.about("model", {}), database.levels
    described = {level: database.about(f"level {level}") for level in levels}
    layouts = {level: Layout.from_description(one) for level, one in described.items()}
    kind: type[Stored] = Stored
    if run["model"].endswith("pick-freeze"):
        if "solve 0" not in layouts[levels[0]].names:
            raise ValueError(
                "this store of sensitivity is from a release that kept sums and no outputs for a "
                "vector or a field, so it has nothing to analyse"
            )
        kind, layouts = StoredSets, dict.fromkeys(levels, Layout.scalar())
    traits = Traits()
    if facts:
        lacks = {Feature[name]: reason for name, reason in facts["traits"]["lacks"].items()}
        traits = Traits(**facts["traits"] | {"lacks": lacks})
    kept = kind(
        name=run["model"],
        settings=run["parameters"],
        seed=run["seed"],
        rows=rows,
        layouts=layouts,
        facts={level: database.about(f"model {level}", {}) for level in levels},
        known_traits=traits,
        finest=facts.get("finest_level", levels[-1] + 1),
        database=database,
        last_run=database.about("last run"),
        total=total,
        drawn=(noted := database.about("marginals")) and Drawn.from_store(noted),
        input_names={level: one["inputs"] for level, one in described.items()},
    )
    if not facts:
        kept.doubts.append(
            "this store is from an earlier release, and lacks the model's work, weak order, "
            "refinement and warnings, a grid's cell edges, and the last run's targets. Each solve "
            "counts as 1 unit of work, and the numbers may differ from the run's. Running the "
            "model on the store again adds what it lacks"
        )
    earlier = (database.about("solver") or {}).get("warning"), warning_of_doubts(database)
    kept.doubts += filter(None, earlier)
    _independent(kept)
    return kept


def _even(replicates: list[np.ndarray]) -> list[np.ndarray]:
    """The most samples in sets of one size, which is a power of two. An error takes two sets."""
    best: list[np.ndarray] = []
    for size in (1 << power for power in range(len(replicates[0]).bit_length())):
        own = [x[:size] for x in takewhile(lambda x, n=size: len(x) >= n, replicates)]  # type: ignore[misc]
        if len(own) > 1 and len(own) * size > sum(map(len, best)):
            best = own
    return best


def usable(kept: Kept) -> Rows:
    """The sum over levels that has the most work in it, at random points or at Sobol points.

    The samples of single levels within that sum come with it.
    """
    terms: dict[bool, dict[Stream, Rows]] = defaultdict(dict)
    for stream in (stream for stream in kept.rows if not stream.replicate):
        own = {stream: kept.rows[stream]} if len(kept.rows[stream]) > 1 else {}
        if is_sobol := stream.replicate is not None:
            every = (stream._replace(replicate=number) for number in count())
            streams = list(takewhile(kept.rows.__contains__, every))
            own = dict(zip(streams, _even([kept.rows[one] for one in streams]), strict=False))
        if own:
            terms[is_sobol][stream._replace(replicate=None)] = own
    sums = []
    for known in terms.values():
        # A run solves its finest levels first, so one that was killed may have pairs alone.
        if (lowest := min(known)).coupled:
            pairs, kept.drawn = known.pop(lowest).items(), None
            known[Stream(lowest.level)] = {s._replace(coupled=False): x[:, 1:] for s, x in pairs}
        for first in (term.level for term in known if not term.coupled):
            last = next(k for k in count(first) if Stream(k + 1, True) not in known)
            within = [x for x in known if first + x.coupled <= x.level <= last]
            sums.append({s: rows for term in within for s, rows in known[term].items()})
    if not sums:
        raise ValueError(
            "the store has too few finished samples for an error bar: resume its run first"
        )
    return max(sums, key=lambda rows: sum(len(x) * s.work(kept) for s, x in rows.items()))
