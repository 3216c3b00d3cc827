"""Reads into the store what a user has solved elsewhere. Their files stay as they are."""

import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pyuq.models.protocol import Model
from pyuq.reading.parsing import read_table
from pyuq.reading.printed import read_numbers
from pyuq.reading.table import Table
from pyuq.storing.database import Database, packed, unpacked
from pyuq.storing.offline import RESULTS

CORRECTIONS = "corrections"
_FAILURE = re.compile(r"fail(ed|ure)?|error|#?n/?a|[-+]?(nan|inf|infinity)", re.IGNORECASE)
_SAME = 1e-12  # A spreadsheet keeps fifteen digits.
_SHOWN = 10


class Row(NamedTuple):
    id: int
    outputs: np.ndarray | None  # None if the solve failed
    seconds: float | None
    place: str


class _Reader:
    """Gives the sound rows of files, and notes the `faults` of the others."""

    def __init__(self, database: Database, model: Model) -> None:
        self.database, self.model = database, model
        self.faults: list[str] = []
        self._names: dict[int, list[str]] = {}

    def rows(self, folder: Path) -> Iterator[Row]:
        for path in sorted(folder.rglob("*")):
            hidden = any(part.startswith((".", "~$")) for part in path.relative_to(folder).parts)
            if hidden or not path.is_file() or not path.stat().st_size:
                continue
            try:
                if self.model.layout(0).is_field:
                    yield self._field(path)
                else:
                    yield from self._table(read_table(path))
            except ValueError as error:
                self.faults.append(str(error))

    def _asked(self, number: float, place: str) -> tuple[int, str | bytes]:
        """The level and the inputs of a solve."""
        query = "SELECT level, inputs FROM solves WHERE id = ?"
        if not (row := self.database.connection.execute(query, [number]).fetchone()):
            raise ValueError(f"{place}: the id {number:.15g} is unknown: no table has listed it")
        return row

    def _field(self, path: Path) -> Row:
        if not path.stem.isdecimal():
            raise ValueError(f"{path}: a field's file must be named by its id, as 17.txt or 17.npy")
        layout = self.model.layout(self._asked(float(path.stem), str(path))[0])
        try:
            if path.suffix == ".npy":
                values = np.load(path).astype(float, casting="same_kind")
                if values.shape not in (layout.shape, (layout.size,)):
                    raise ValueError(f"has shape {values.shape}, not {layout.shape}")
            elif any(map(_FAILURE.fullmatch, re.split(r"[\s,;]+", _uncommented(path)))):
                values = np.array(np.nan)
            else:
                values = np.array(read_numbers(path, layout.size, last_line=False))
        except (ValueError, TypeError, EOFError) as error:
            raise ValueError(f"{path}: {error}") from None
        sound = np.isfinite(values).all()
        return Row(int(path.stem), values.ravel() if sound else None, None, str(path))

    def _table(self, table: Table) -> Iterator[Row]:
        names = self.model.layout(0).coordinates.get("output", np.array(["value"])).tolist()
        ids, *columns = map(table.find, ["id", *names])
        for row in range(len(table.lines)):
            try:
                yield from self._row(table, row, ids, columns)
            except ValueError as error:
                self.faults.append(str(error))

    def _row(self, table: Table, row: int, ids: int, columns: list[int]) -> Iterator[Row]:
        place, here = f"{table.path}: line {table.lines[row]}", np.array([row])
        texts = [table.texts.get((row, column), "") for column in columns]
        if np.isnan(table.values[row, columns]).all() and not any(texts):
            return  # It has not been solved yet.
        number = float(table.numbers(ids, here)[0])
        level, inputs = self._asked(number, place)
        if level not in self._names:
            self._names[level] = ["level", *self.database.about(f"level {level}")["inputs"]]
        cells = dict(zip(table.names, table.values[row].tolist(), strict=True))
        for name, asked in zip(self._names[level], [level, *unpacked(inputs)], strict=True):
            if _differs(given := cells.get(name, np.nan), asked):
                raise ValueError(
                    f"{place}: {name} is {given:.15g}, which conflicts with the {asked:.15g} "
                    f"that the id {number:.0f} was listed with. It may be from another run"
                )
        failed = any(map(_FAILURE.fullmatch, texts)) or np.isinf(table.values[row, columns]).any()
        outputs = None if failed else np.hstack([table.numbers(one, here) for one in columns])
        seconds = cells.get("seconds", np.nan)
        yield Row(int(number), outputs, seconds if 0 <= seconds < np.inf else None, place)


def _uncommented(path: Path) -> str:
    return re.sub("#.*", "", path.read_text(errors="replace"))


def _differs(given: float, asked: float) -> bool:
    """By more than the rounding of a copy that shows fewer digits."""
    mantissa, _, exponent = repr(given).removesuffix(".0").partition("e")
    step = 10.0 ** (int(exponent or 0) - len(mantissa.partition(".")[2]))
    return abs(given - asked) > max(0.51 * step, 1e-5 * abs(asked))


def _same(one: np.ndarray, other: np.ndarray) -> bool:
    return np.allclose(one, other, rtol=_SAME, atol=0)


def _listed(items: list[str]) -> str:
    more = [f"and {len(items) - _SHOWN:,} more"] * (len(items) > _SHOWN)
    return "".join(f"\n  {item}" for item in [*items[:_SHOWN], *more])


def _shown(values: np.ndarray) -> str:
    return ", ".join(map(repr, values[:4].tolist())) + ", ..." * (len(values) > 4)


def take_results(database: Database, model: Model) -> None:
    """Save every sound row, and then raise `ValueError` for the others.

    A success replaces a failure. Only a correction replaces a success.
    """
    reader, folder = _Reader(database, model), database.path.parent
    repeated: list[str] = []
    settled: set[int] = set()
    for name in (CORRECTIONS, RESULTS):
        places: dict[int, str] = {}  # of each id's first success
        new: dict[int, Row] = {}
        disputed = set()
        for row in (row for row in reader.rows(folder / name) if row.id not in settled):
            query = "SELECT outputs FROM solves WHERE id = ?"
            (stored,) = database.connection.execute(query, [row.id]).fetchone()
            known = None if stored is None or name == CORRECTIONS else np.array(unpacked(stored))
            if known is None and row.id in new:
                known = new[row.id].outputs
            if known is None:
                new[row.id] = row
            elif row.outputs is not None and not _same(row.outputs, known):
                disputed.add(row.id)
                reader.faults.append(
                    f"{row.place}: the id {row.id} has {_shown(row.outputs)}, which conflicts with "
                    f"the {_shown(known)} in {places.get(row.id, 'the store')}. Delete the wrong "
                    f"one, or put the right one in {folder / CORRECTIONS}"
                )
            elif row.outputs is not None and row.id in places:
                repeated.append(f"the id {row.id}, in {places[row.id]} and {row.place}")
            if row.outputs is not None:
                places.setdefault(row.id, row.place)
        settled |= new.keys()
        database.change(
            "UPDATE solves SET status = ?, message = ?, outputs = ?, seconds = ? WHERE id = ?",
            (
                (*_outcome(row), packed(row.outputs), row.seconds, row.id)
                for row in new.values()
                if row.id not in disputed
            ),
        )
    if repeated:
        message = f"some results are repeated, and count once:{_listed(repeated)}"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    if reader.faults:
        raise ValueError(
            f"some results cannot be used. All the others have been saved:{_listed(reader.faults)}"
        )


def _outcome(row: Row) -> tuple[str, str | None]:
    if row.outputs is None:
        return "failed", f"its solve, with the id {row.id}, is marked as failed in {row.place}"
    return "ok", None
