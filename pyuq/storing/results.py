"""Reads into the store what a user has solved elsewhere. Their files stay as they are."""

import math
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pyuq.models.layout import Layout
from pyuq.models.protocol import Model
from pyuq.models.returned import from_file, has_fields
from pyuq.reading.header import bare, folded
from pyuq.reading.named import read_named
from pyuq.reading.parsing import parse_table
from pyuq.reading.printed import read_numbers
from pyuq.reading.source import Format, opened
from pyuq.reading.table import Table
from pyuq.reading.text import evident_encoding
from pyuq.reading.units import plain_unit
from pyuq.storing.database import Database, packed, unpacked
from pyuq.storing.doubts import (
    Thousands,
    check_mark,
    ending_of,
    points_for_thousands,
    with_own_marks,
)
from pyuq.storing.offline import RESULTS

CORRECTIONS = "corrections"
_FAILURE = re.compile(r"fail(ed|ure)?|error|#?n/?a|[-+]?(nan|inf|infinity)", re.IGNORECASE)
# A header, and at most the id of a first row: its job is still running, or was killed.
_NO_RESULT_YET = re.compile(r"(?!.*\d\.\d)[^\d\n].*(\n\s*(\d+[,;\s]?)?)?")
_UNIT = re.compile(r"[\[(](.*)[\])]$")
_CUT_SHORT = (
    "ends in a number with no line end, so it may be cut short. If that number is whole, add a "
    "line end after it"
)
_SAME = 1e-12  # A spreadsheet keeps fifteen digits.
_SHOWN = 10  # faults in one message
_ENDING = 200  # characters of an unfinished line that are remembered


class Row(NamedTuple):
    id: int
    outputs: np.ndarray | None  # None if the solve failed
    seconds: float | None
    place: str
    doubt: str | None = None  # why the outputs may not be what the solver gave


class _Reader:
    """Gives the usable rows of files, and notes the `faults` of the others."""

    def __init__(self, database: Database, model: Model) -> None:
        self.database, self.model = database, model
        self.faults: list[str] = []
        self.unfinished: dict[Path, float] = {}  # files that may be cut short, with the last id
        self.left_out: list[Row] = []  # those last results, as far as they can be read
        # For each id with such an ending, the time at which that was first written
        self.endings: dict[str, int] = database.about("endings", {})
        self._names: dict[int, list[str]] = {}

    def rows(self, folder: Path) -> Iterator[Row]:
        for path in sorted(folder.rglob("*")):
            hidden = any(part.startswith((".", "~$")) for part in path.relative_to(folder).parts)
            if hidden or not path.is_file() or not path.stat().st_size:
                continue
            try:
                yield from self._file(path)
            except ValueError as error:
                self._note(error)

    def _file(self, path: Path) -> Iterator[Row]:
        try:
            named = read_named(path)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        # An .npz file may be a table too, with an id for each row.
        if named is not None and all(_is_number(named[x]) for x in named if bare(x) == "id"):
            return self._named(path, named)
        return (self._field if has_fields(self.model.layout(0)) else self._table)(path)

    def _note(self, error: ValueError) -> None:
        fault = str(error)
        if "--decimal" in fault:  # The reader advises an option that only other commands have.
            fault = f"{fault.rpartition(': ')[0]}: write numbers with a decimal point and no commas"
        self.faults.append(fault)

    def _is_unfinished(self, path: Path, text: str, number: float) -> bool:
        """Of a file that may stop inside the result for the id `number`.

        A result that was left out before and has been written again alike is taken, with a warning.
        """
        written, ending = path.stat().st_mtime_ns, text.rpartition("\n")[2][-_ENDING:]
        if self.endings.setdefault(f"{number:.0f} {ending}", written) != written:
            return False
        self.unfinished[path] = number
        return True

    def _asked(self, number: float, place: str) -> tuple[int, str | bytes]:
        """The level and the inputs of a solve."""
        query = "SELECT level, inputs FROM solves WHERE id = ?"
        if not (row := self.database.connection.execute(query, [number]).fetchone()):
            raise ValueError(f"{place}: the id {number:.15g} is unknown: no table has listed it")
        return row

    def _checked_level(self, number: float, given: Mapping[str, float], place: str) -> int:
        """The solve's level. A result may repeat its level and inputs, which must be right."""
        level, inputs = self._asked(number, place)
        if level not in self._names:
            self._names[level] = ["level", *self.database.about(f"level {level}")["inputs"]]
        for name, asked in zip(self._names[level], [level, *unpacked(inputs)], strict=True):
            if _differs(found := given.get(name, np.nan), asked):
                raise ValueError(
                    f"{place}: {name} is {found:.15g}, which conflicts with the {asked:.15g} "
                    f"that the id {number:.0f} was listed with. It may be from another run"
                )
        return level

    def _id(self, path: Path, is_named: bool) -> int:
        if path.stem.isdecimal():
            return int(path.stem)
        if is_named or self.model.layout(0).parts:
            raise ValueError(
                f"{path}: these outputs go in a file for each solve, which must be named by its "
                "id, as 17.json or 17.npz"
            )
        raise ValueError(f"{path}: a field's file must be named by its id, as 17.txt or 17.npy")

    def _named(self, path: Path, named: dict[str, Any]) -> Iterator[Row]:
        number, outputs = self._id(path, True), self.model.layout(0).outputs
        notes = {
            name: float(value)
            for name, value in named.items()
            if name not in outputs and _is_number(value)
        }
        if notes.get("id", number) != number:
            raise ValueError(f"{path}: it holds the id {notes['id']:.15g}, which is not its name")
        level = self._checked_level(float(number), notes, str(path))
        known = {"id", "seconds", *self._names[level]} - outputs.keys()
        named = {name: value for name, value in named.items() if name not in known}
        values = from_file(self.model.layout(level), named, f"{path}: the result").ravel()
        yield Row(number, values if np.isfinite(values).all() else None, _seconds(notes), str(path))

    def _field(self, path: Path) -> Iterator[Row]:
        number, doubt = self._id(path, False), None
        layout = self.model.layout(self._asked(float(number), str(path))[0])
        try:
            if path.suffix == ".npy":
                values = np.load(path).astype(float, casting="same_kind")
                if values.shape not in (layout.shape, (layout.size,)):
                    raise ValueError(f"has shape {values.shape}, not {layout.shape}")
            elif any(map(_FAILURE.fullmatch, re.split(r"[\s,;]+", text := _uncommented(path)))):
                values = np.array(np.nan)
            else:
                ending = ending_of(text, by_line=False)
                doubt = None if ending == "whole" else f"{path} {_CUT_SHORT}"
                if ending == "cut" and self._is_unfinished(path, text, number):
                    with suppress(ValueError):
                        values = np.array(read_numbers(path, layout.size, last_line=False))
                        self.left_out.append(Row(number, values, None, str(path), doubt))
                    return
                values = np.array(read_numbers(path, layout.size, last_line=False))
        except (ValueError, TypeError, EOFError) as error:
            raise ValueError(f"{path}: {error}") from None
        sound = np.isfinite(values).all()
        yield Row(number, values.ravel() if sound else None, None, str(path), doubt)

    def _table(self, path: Path) -> Iterator[Row]:
        with opened(path, Format(guess_thousands=False)) as source:
            if isinstance(source, Table):
                table, text = source, ""
            else:
                blocks = list(source.blocks)
                text = "".join(block.text for block in blocks)
                if _NO_RESULT_YET.fullmatch(text):
                    return
                table = parse_table(source._replace(blocks=iter(blocks)))
        ids, columns = table.find("id"), _columns(table, self.model.layout(0))
        table, count = with_own_marks(table), len(table.lines)
        doubts: dict[int, str] = {}  # by row
        if count and table.lines[-1] == text.count("\n") + 1:
            after = range(max(columns) + 1, len(table.names))
            goes_on = any(table.texts.get((count - 1, k)) for k in after)
            goes_on = goes_on or bool(np.isfinite(table.values[-1, after]).any())
            if not goes_on and (ending := ending_of(text, by_line=True)) != "whole":
                doubts[count - 1] = f"{path} {_CUT_SHORT}"
                if ending == "cut" and self._is_unfinished(path, text, table.values[-1, ids]):
                    count -= 1
                    with suppress(ValueError):
                        self.left_out += self._row(table, count, ids, columns, doubts[count])
        thousands = [points_for_thousands(table, text, column, count) for column in columns]
        for row in range(count):
            try:
                doubt = _doubt_of_points(table, row, columns, thousands) or doubts.get(row)
                yield from self._row(table, row, ids, columns, doubt)
            except ValueError as error:
                self._note(error)

    def _row(
        self, table: Table, row: int, ids: int, columns: list[int], doubt: str | None
    ) -> Iterator[Row]:
        place, here = f"{table.path}: line {table.lines[row]}", np.array([row])
        texts = [table.texts.get((row, column), "") for column in columns]
        if np.isnan(table.values[row, columns]).all() and not any(texts):
            return  # It has not been solved yet.
        number = float(table.numbers(ids, here)[0])
        cells = dict(zip(table.names, table.values[row].tolist(), strict=True))
        self._checked_level(number, cells, place)
        failed = any(map(_FAILURE.fullmatch, texts)) or np.isinf(table.values[row, columns]).any()
        for column in () if failed else columns:
            check_mark(table, row, column)
        outputs = None if failed else np.hstack([table.numbers(one, here) for one in columns])
        yield Row(int(number), outputs, _seconds(cells), place, doubt)


def _is_number(value: Any) -> bool:
    is_scalar = isinstance(value, np.ndarray) and not value.ndim and value.dtype.kind in "fiu"
    return is_scalar or isinstance(value, float)


def _seconds(given: Mapping[str, float]) -> float | None:
    return seconds if 0 <= (seconds := given.get("seconds", np.nan)) < np.inf else None


def _columns(table: Table, layout: Layout) -> list[int]:
    """Those of the outputs. Where a header gives a unit, it must be the declared one."""
    owners: dict[int, str] = {}
    for name, part in layout.outputs.items():
        header = table.names[column := table.find(name)]
        if owners.setdefault(column, name) != name:
            raise table.error(f"the column {header!r} fits both {owners[column]!r} and {name!r}")
        stated = _UNIT.search(header) if part.unit and folded(header) != folded(name) else None
        if stated and plain_unit(stated[1]) != plain_unit(part.unit):
            raise table.error(
                f"the column {header!r} is not in the unit of the output {name!r}, which is "
                f"{part.unit!r}. Nothing is converted: write the values and the header in that unit"
            )
    return list(owners)


def _doubt_of_points(
    table: Table, row: int, columns: list[int], thousands: list[Thousands]
) -> str | None:
    """Raises `ValueError` if a point in the row is likely to separate thousands."""
    doubt = None
    for column, (cells, is_likely) in zip(columns, thousands, strict=True):
        if cell := cells.get(row):
            integer = cell.replace(".", "")
            doubt = (
                f"{table.path}: {table.place(row)}: {table.label(column)} holds {cell!r}, which "
                f"may be {float(cell):g} or {integer}. Write {cell}0 if the point marks decimals, "
                f"or {integer} with no mark between thousands"
            )
            if is_likely:
                raise ValueError(doubt)
    return doubt


def _uncommented(path: Path) -> str:
    raw = path.read_bytes()
    text = raw.decode(evident_encoding(raw) or "utf-8", "replace").removeprefix("\ufeff")
    return re.sub("#.*", "", text)


def _differs(given: float, asked: float) -> bool:
    """By more than the rounding of a copy that shows fewer digits, such as 0.35 or 2.05E+11."""
    if not math.isfinite(given):
        return False
    mantissa, _, exponent = repr(given).removesuffix(".0").partition("e")
    step = 10.0 ** (int(exponent or 0) - len(mantissa.partition(".")[2]))
    digits = mantissa.lstrip("-")
    if digits.isdecimal() and not exponent:  # Its final zeros may stand for digits after the third.
        step = 10.0 ** max(len(digits) - max(len(digits.rstrip("0")), 3), 0)
    return abs(given - asked) > max(0.51 * step, 1e-5 * abs(asked))


def _same(one: np.ndarray, other: np.ndarray) -> bool:
    return np.allclose(one, other, rtol=_SAME, atol=0)


def _listed(items: list[str]) -> str:
    more = [f"and {len(items) - _SHOWN:,} more"] * (len(items) > _SHOWN)
    return "".join(f"\n  {item}" for item in [*items[:_SHOWN], *more])


def _shown(values: np.ndarray) -> str:
    return ", ".join(map(repr, values[:4].tolist())) + ", ..." * (len(values) > 4)


def take_results(database: Database, model: Model) -> str:
    """Save every usable row, and then raise `ValueError` for the others.

    A success replaces a failure, or a success that is in doubt. Only a correction replaces any
    other. The answer is what to add to a message, about files that may be cut short and whose last
    results were left out.
    """
    reader, folder = _Reader(database, model), database.path.parent
    repeated: list[str] = []
    settled: set[int] = set()
    in_doubt: dict[str, str] = database.about("doubts", {})
    sure: set[int] = set()  # ids with a row that leaves no doubt
    doubts = dict(in_doubt)
    for name in (CORRECTIONS, RESULTS):
        places: dict[int, str] = {}  # of each id's first success
        new: dict[int, Row] = {}
        disputed, successes = set(), []
        for row in (row for row in reader.rows(folder / name) if row.id not in settled):
            replaces = name == CORRECTIONS or (str(row.id) in in_doubt and row.outputs is not None)
            known = None if replaces else _stored(database, row.id)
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
                successes.append(row)
        settled |= new.keys()
        successes = [row for row in successes if row.id not in disputed]
        sure |= {row.id for row in successes if not row.doubt}
        doubts |= {str(row.id): row.doubt for row in successes if row.doubt}
        database.note("doubts", doubts)  # before the values, in case this process is killed
        database.change(
            "UPDATE solves SET status = ?, message = ?, outputs = ?, seconds = ? WHERE id = ?",
            (
                (*_outcome(row), packed(row.outputs), row.seconds, row.id)
                for row in new.values()
                if row.id not in disputed
            ),
        )
    for row in reader.left_out:  # Release 0.2.0 saved such results without a check.
        saved = _stored(database, row.id)
        if (
            row.doubt
            and saved is not None
            and row.outputs is not None
            and _same(row.outputs, saved)
        ):
            doubts[str(row.id)] = row.doubt
    database.note("doubts", {key: why for key, why in doubts.items() if int(key) not in sure})
    database.note("endings", reader.endings)
    unfinished, query = [], "SELECT 1 FROM solves WHERE id = ? AND status = 'ok'"
    for path, number in reader.unfinished.items():
        if path.is_relative_to(folder / CORRECTIONS):  # The run would end with the old value.
            reader.faults.append(f"{path} {_CUT_SHORT}")
        elif not database.connection.execute(query, [number]).fetchone():
            unfinished.append(f"{path} {_CUT_SHORT}")
    if repeated:
        message = f"some results are repeated, and count once:{_listed(repeated)}"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    if reader.faults:
        raise ValueError(
            f"some results cannot be used. All the others have been saved:{_listed(reader.faults)}"
        )
    return f". Some results were left out:{_listed(unfinished)}" if unfinished else ""


def warning_of_doubts(database: Database) -> str | None:
    """About saved results that may not be what the solver gave."""
    doubts = [f"the id {key}: {why}" for key, why in database.about("doubts", {}).items()]
    return f"some results may have been read wrongly:{_listed(doubts)}" if doubts else None


def _stored(database: Database, number: int) -> np.ndarray | None:
    query = "SELECT outputs FROM solves WHERE id = ?"
    (outputs,) = database.connection.execute(query, [number]).fetchone()
    return None if outputs is None else np.array(unpacked(outputs))


def _outcome(row: Row) -> tuple[str, str | None]:
    if row.outputs is None:
        return "failed", f"its solve, with the id {row.id}, is marked as failed in {row.place}"
    return "ok", None
