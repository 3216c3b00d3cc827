"""The store's tables, which have a row for each solve. docs/files.md describes them."""

import json
import sqlite3
import time
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pyuq.sampling.streams import Block, Stream

STORE_VERSION = 1
APPLICATION = int.from_bytes(b"pyuq")
_LISTED = 100  # Up to this many numbers are written as text, which any SQLite tool shows.
_SYNC_SECONDS = 1.0  # A power cut may lose the solves of this long. A killed process loses none.
_SHORTEST_LOG = 1000  # pages in the write-ahead log before they are moved into the main file
SCHEMA = f"""
BEGIN;
PRAGMA application_id = {APPLICATION};
PRAGMA user_version = {STORE_VERSION};
CREATE TABLE about (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE streams (stream INTEGER PRIMARY KEY, description TEXT UNIQUE NOT NULL);
CREATE TABLE solves (
    id INTEGER PRIMARY KEY, stream INTEGER NOT NULL, level INTEGER NOT NULL,
    sample INTEGER NOT NULL, status TEXT NOT NULL, seconds REAL, inputs, outputs, message TEXT,
    UNIQUE (stream, level, sample)
);
COMMIT;
"""
_UPSERT = """
INSERT INTO solves (stream, level, sample, status, seconds, inputs, outputs, message)
VALUES (?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (stream, level, sample) DO UPDATE
SET status = excluded.status, seconds = excluded.seconds, outputs = excluded.outputs,
    message = excluded.message
WHERE status != 'ok' AND excluded.status != 'pending'
"""


class Solve(NamedTuple):
    stream: Stream
    level: int
    sample: int
    inputs: np.ndarray
    status: str = "pending"  # or "ok" or "failed"
    seconds: float | None = None
    outputs: np.ndarray | None = None
    message: str | None = None


def packed(values: np.ndarray | None) -> str | bytes | None:
    if values is None:
        return None
    if values.size <= _LISTED and "n" not in (text := str(values.tolist())):  # JSON has no inf.
        return text
    return values.astype("<f8").tobytes()


def unpacked(value: str | bytes) -> Sequence[float] | np.ndarray:
    return _parsed(value) if isinstance(value, str) else np.frombuffer(value, "<f8")


def _parsed(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        raise sqlite3.DatabaseError(f"the entry {text[:40]!r} cannot be read") from None


class Database:
    def __init__(self, connection: sqlite3.Connection, path: Path) -> None:
        self.connection, self.path = connection, path
        self._numbers = {
            _stream(text): number
            for number, text in connection.execute("SELECT stream, description FROM streams")
        }
        self._synced = 0.0

    @property
    def streams(self) -> dict[int, Stream]:
        return {number: stream for stream, number in self._numbers.items()}

    @property
    def levels(self) -> list[int]:
        names = self.connection.execute("SELECT name FROM about WHERE name LIKE 'level %'")
        return sorted(int(name.split()[1]) for (name,) in names)

    @property
    def has_solves(self) -> bool:
        return bool(self.connection.execute("SELECT 1 FROM solves LIMIT 1").fetchone())

    def about(self, name: str, default: Any = None) -> Any:
        row = self.connection.execute("SELECT value FROM about WHERE name = ?", [name]).fetchone()
        return _parsed(row[0]) if row else default

    def note(self, name: str, value: Any) -> None:
        self.change("REPLACE INTO about VALUES (?, ?)", [(name, json.dumps(value))])

    def change(self, statement: str, rows: Iterable[Sequence[Any]] = ((),)) -> None:
        """In one transaction."""
        if sync := time.monotonic() > self._synced + _SYNC_SECONDS:
            self.connection.execute("PRAGMA synchronous = FULL")
        with self.connection:
            self.connection.executemany(statement, rows)
        if sync:
            self.connection.execute("PRAGMA synchronous = NORMAL")
            # A reader's copy starts again when the log does, so a large store needs a long log.
            (pages,) = self.connection.execute("PRAGMA page_count").fetchone()
            self.connection.execute(f"PRAGMA wal_autocheckpoint = {max(pages // 2, _SHORTEST_LOG)}")
            self._synced = time.monotonic()

    def save(self, solves: Sequence[Solve]) -> None:
        """A solve that has succeeded is never replaced."""
        for stream in (one.stream for one in solves if one.stream not in self._numbers):
            row = (len(self._numbers) + 1, json.dumps(stream.described()))
            self.change("INSERT INTO streams VALUES (?, ?)", [row])
            self._numbers[stream] = row[0]
        rows = (
            (self._numbers[stream], level, sample, status, seconds, packed(x), packed(y), message)
            for stream, level, sample, x, status, seconds, y, message in solves
        )
        self.change(_UPSERT, rows)

    def select(
        self, columns: str, block: Block, level: int, pending: bool = False
    ) -> Iterator[Any]:
        """The offset and `columns` of the block's solves that have ended, or are `pending`."""
        query = (
            f"SELECT sample + ?, {columns} FROM solves WHERE stream = ? AND level = ? "
            "AND sample >= ? AND sample < ? AND (status = 'pending') = ?"
        )
        for part, stream in enumerate(block.streams):
            if stream.picks and (number := self._numbers.get(stream.whole)):
                for offset, sample in enumerate(stream.indices(block.start, block.count)):
                    yield from self.connection.execute(
                        query, (offset - sample, number, level, sample, sample + 1, pending)
                    )
            elif number := self._numbers.get(stream):
                shift, stop = part * block.count - block.start, block.start + block.count
                yield from self.connection.execute(
                    query, (shift, number, level, block.start, stop, pending)
                )


def _stream(text: str) -> Stream:
    return Stream.from_description(_parsed(text))
