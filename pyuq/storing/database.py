"""The store's file: an SQLite database with a row for each solve. docs/files.md describes it."""

import json
import sqlite3
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pyuq.sampling.streams import Block, Stream

STORE_VERSION = 1
_APPLICATION = int.from_bytes(b"pyuq")
_LISTED = 100  # numbers that are still written as text, which any SQLite tool shows
_SYNC_SECONDS = 1.0  # of solves, that a power cut may lose. A killed process loses none.
_SCHEMA = f"""
BEGIN;
PRAGMA application_id = {_APPLICATION};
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
    return json.loads(value) if isinstance(value, str) else np.frombuffer(value, "<f8")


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

    def about(self, name: str, default: Any = None) -> Any:
        row = self.connection.execute("SELECT value FROM about WHERE name = ?", [name]).fetchone()
        return json.loads(row[0]) if row else default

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
            self._synced = time.monotonic()

    def save(self, solves: Sequence[Solve]) -> None:
        """A solve that has succeeded is never replaced."""
        for stream in (one.stream for one in solves if one.stream not in self._numbers):
            row = (len(self._numbers) + 1, json.dumps(stream._asdict()))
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
            if number := self._numbers.get(stream):
                shift, stop = part * block.count - block.start, block.start + block.count
                yield from self.connection.execute(
                    query, (shift, number, level, block.start, stop, pending)
                )


def _stream(text: str) -> Stream:
    fields = json.loads(text)
    return Stream(**fields | {"others": tuple(fields["others"])})


@contextmanager
def opened(path: Path, *, writing: bool) -> Iterator[Database]:
    """A writer must hold the file's lock, and makes the file if there is none."""
    name = repr(str(path))
    if not writing:
        path.stat()
    try:
        # Even a reader may have to finish what a killed writer began.
        with closing(sqlite3.connect(path, timeout=60)) as connection:
            application, version, tables = connection.execute(
                "SELECT application_id, user_version, (SELECT count(*) FROM sqlite_master) "
                "FROM pragma_application_id, pragma_user_version"
            ).fetchone()
            if writing and not (application or version or tables):
                connection.executescript(_SCHEMA)
            elif application != _APPLICATION:
                raise ValueError(f"{name} is not a pyuq store of samples: name another file")
            elif version > STORE_VERSION:
                raise ValueError(
                    f"{name} is a store of version {version}, and this pyuq reads up to "
                    f"{STORE_VERSION}: upgrade pyuq"
                )
            if writing:
                connection.execute("PRAGMA journal_mode = WAL")
            try:
                yield Database(connection, path)
            finally:
                if writing:  # One file again, unless someone is still reading it
                    with suppress(sqlite3.Error):
                        connection.execute("PRAGMA busy_timeout = 0")
                        connection.execute("PRAGMA journal_mode = DELETE")
    except sqlite3.OperationalError as error:
        raise OSError(f"the store {name} could not be used: {error}") from None
    except sqlite3.DatabaseError as error:
        if type(error) is not sqlite3.DatabaseError:
            raise
        raise ValueError(f"{name} is damaged, or is not a pyuq store of samples: {error}") from None
