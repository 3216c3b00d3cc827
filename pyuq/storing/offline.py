"""A sampler that solves nothing: it lists what its store lacks, for the user to solve."""

import csv
import io
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from hashlib import sha256
from itertools import count
from pathlib import Path

import numpy as np

from pyuq.interface.errors import Pending
from pyuq.sampling.streams import Block, Stream
from pyuq.sampling.tally import Tally
from pyuq.storing.database import Database, unpacked
from pyuq.storing.sampler import StoringSampler, solve_of
from pyuq.system.files import inert, write_whole
from pyuq.system.machine import spans

PENDING, RESULTS = "pending.csv", "results"


def _listed(ids: Sequence[int]) -> str:
    texts = spans(ids, " to ")
    return ", ".join(texts if len(texts) <= 20 else [*texts[:20], "..."])


def put_table_away(database: Database) -> None:
    """If the user has written results into pending.csv itself, move it to results/."""
    table = database.path.with_name(PENDING)
    if table.exists() and sha256(table.read_bytes()).hexdigest() not in database.about(
        "tables", []
    ):
        names = (table.parent / RESULTS / f"pending-{number}.csv" for number in count(1))
        table.rename(next(name for name in names if not name.exists()))


@dataclass
class OfflineSampler(StoringSampler):
    _FINAL = ("ok", "failed")  # Only the user can try a failed solve again.

    def supersedes(self, tallies: Mapping[Stream, Tally]) -> bool:
        """Any result may have been corrected."""
        return True

    def _run(
        self, queue: Iterator[Block], blocks: int, memory: float, tick: Callable[[], None]
    ) -> None:
        (newest,) = self.database.connection.execute("SELECT max(id) FROM solves").fetchone()
        rows, ready = list[tuple](), []
        for block in queue:
            ready.append(block)
            for part in self.parts(block):
                levels, lacking = block.stream.levels, np.argwhere(self.lacking(part.block))
                self._save(part, [solve_of(part, levels[k], row) for row, k in lacking.tolist()])
                for level in levels:
                    rows += self.database.select("id, level, inputs", part.block, level, True)
        if rows:
            raise self._pending(sorted(row[1:] for row in rows), newest or 0)
        for block in ready:
            self.merge_kept(block)

    def _pending(self, rows: list[tuple[int, int, str | bytes]], newest: int) -> Pending:
        levels = [level for _, level, _ in rows]
        inputs = {level: self.database.about(f"level {level}")["inputs"] for level in set(levels)}
        names = list(dict.fromkeys(name for level in sorted(inputs) for name in inputs[level]))
        writer = csv.DictWriter(text := io.StringIO(), ["id", "level", *names], lineterminator="\n")
        writer.writerow({name: inert(name) for name in writer.fieldnames})
        for number, level, values in rows:
            # Whole numbers are written as such, for a solver that reads integers.
            cells = (repr(float(x)).removesuffix(".0") for x in unpacked(values))
            writer.writerow(
                {"id": number, "level": level, **dict(zip(inputs[level], cells, strict=True))}
            )
        path: Path = self.database.path.with_name(PENDING)
        digest = sha256(text.getvalue().encode()).hexdigest()
        self.database.note("tables", [*self.database.about("tables", [])[-1:], digest])
        write_whole(path, text.getvalue())

        counts = ", ".join(f"{levels.count(level):,} on level {level}" for level in sorted(inputs))
        message = f"{path} lists the solves that are needed: {counts}."
        if late := [number for number, _, _ in rows if number <= newest]:
            message += (
                f" There is still no result for the id{'s' * (len(late) > 1)} {_listed(late)}."
            )
        return Pending(f"{message} Put results in {path.with_name(RESULTS)}, and run again", path)
