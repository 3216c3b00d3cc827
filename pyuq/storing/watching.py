"""What a reader can learn of the run that writes to a store."""

from pathlib import Path
from typing import Any, NamedTuple

from pyuq.storing.access import reading

STATUS = "status"  # the name of the note that a run keeps up to date


class Stock(NamedTuple):
    status: dict[str, Any] | None  # Earlier releases wrote none.
    solves: dict[int, dict[str, int]]  # on each level, by their status


def is_store(path: Path) -> bool:
    if not path.is_file():  # A pipe can be read only once.
        return False
    with path.open("rb") as file:
        return file.read(15) == b"SQLite format 3"


def stock_of(path: Path) -> Stock:
    query = "SELECT level, status, count(*) FROM solves GROUP BY level, status ORDER BY level"
    solves: dict[int, dict[str, int]] = {}
    with reading(path) as database:
        for level, status, count in database.connection.execute(query):
            solves.setdefault(level, {})[status] = count
        return Stock(database.about(STATUS), solves)
