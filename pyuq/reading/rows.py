"""Gathers a table's rows: by pandas where there are only numbers, and cell by cell elsewhere."""

import math
import re
import warnings
from array import array
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from io import BytesIO
from typing import NamedTuple

import numpy as np

from pyuq.reading.cells import ONE_IN_BRACKETS, SPACES, filled, split, uncommented
from pyuq.reading.limits import MOST_BYTES, MOST_WORDS
from pyuq.reading.numbers import decimal_mark, is_number, parse_number
from pyuq.reading.source import Source
from pyuq.reading.table import Table
from pyuq.reading.text import Block, Line

SAMPLED = 200  # lines, from which a form is judged
_SAMPLED_CELLS = 5000  # so that a wide table is judged from fewer lines
_OF_NUMBERS = "0123456789eED+-.,;|() \t\n"
_FOREIGN = re.compile(f"[^{re.escape(_OF_NUMBERS)}]")
_FEWEST_CHARACTERS = 256  # that are worth a call of pandas
_PARTS = 16  # that a block is cut into, when pandas cannot read all of it
_SMALLEST_CUT = 2**16
_COMPARED = 11  # rows that show the width of a number
_RECENT = 2**16  # characters that are kept for that
_LARGE = 100  # A column with such values may hold thousands too.


class Piece(NamedTuple):
    block: Block
    plain: bool  # It has only the characters of numbers and delimiters.


def pieces(blocks: Iterable[Block]) -> Iterator[Piece]:
    """The same text, with long stretches of numbers apart from the lines around them."""
    for first, text in blocks:
        if text.isascii() and not text.encode().translate(None, _OF_NUMBERS.encode()):
            yield Piece(Block(first, text), True)
            continue
        edges = [0, 0]  # of wordy and plain stretches in turn
        while found := _FOREIGN.search(text, edges[-1]):
            start = text.rfind("\n", 0, found.start()) + 1
            end = text.find("\n", found.start()) + 1 or len(text)
            if start - edges[-1] < _FEWEST_CHARACTERS:
                edges[-1] = end
            else:
                edges += [start, end]
        for index, (start, end) in enumerate(zip(edges, [*edges[1:], len(text)], strict=True)):
            if end > start:
                yield Piece(Block(first, text[start:end]), index % 2 == 1)
                first += text.count("\n", start, end)


class Ragged(ValueError):
    """A line has the wrong number of cells."""

    def __init__(self, line: Line, count: int, other: str, delimiter: str) -> None:
        hint = ". Decimal commas need quotes, or semicolons between cells" * (delimiter == ",")
        super().__init__(f"line {line.number} has {count} cells, but {other}{hint}")
        self.line = line


class Rows:
    """With `lenient`, a line of another length is a solver's message, and no faulty row."""

    def __init__(
        self, source: Source, names: list[str], delimiter: str, lenient: bool = False
    ) -> None:
        self.source, self.names, self.delimiter, self.lenient = source, names, delimiter, lenient
        self.decimal = source.given.decimal
        self.titles: set[str] = set()  # lines to skip, since a restart repeats them
        self.skipped: list[int] = []
        self._parts: list[tuple[np.ndarray, Sequence[int]]] = []
        self._texts: dict[tuple[int, int], str] = {}
        self._count = 0
        self._notes: list[Line] = []  # that end the table, unless a row follows them
        self._recent = ""

    def find_decimal(self, sample: Sequence[Line]) -> None:
        """It stays unknown while all the numbers are whole."""
        marked = [
            (line, cell)
            for line in sample[:: len(sample) * len(self.names) // _SAMPLED_CELLS + 1]
            for cell in split(line.text, self.delimiter)
            if ("." in cell or "," in cell) and is_number(cell)
        ]
        if self.decimal or not marked:
            return
        self.decimal = decimal_mark((cell for _, cell in marked), self.delimiter)
        if self.decimal is None:
            line, cell = marked[0]
            raise ValueError(
                f"line {line.number}: the comma of {cell!r} may mark decimals or thousands: say "
                "which mark is the decimal one, with --decimal , or --decimal ."
            )

    def add(self, piece: Piece) -> None:
        (first, text), plain = piece
        marks = "." if self.delimiter == "," else ".,"
        if self.decimal is None and any(mark in text for mark in marks):
            lines = (line for line in piece.block.lines() if uncommented(line.text) is None)
            self.find_decimal([own for own in lines if set(marks) & set(own.text)][:SAMPLED])
        end = text.rfind("\n") + 1
        whole, ending = text[:end], text[end:]
        self._recent = self._recent[-_RECENT:] + whole[-_RECENT:]
        if plain:
            self._add_plain(Block(first, whole))
        else:
            self.add_lines(Block(first, whole).lines())
        for line in Block(first + whole.count("\n"), ending).lines() if ending else ():
            if self._is_cut_short(line):
                self._end_before(line, "is cut short")
            else:
                self.add_lines([line])

    def _add_plain(self, block: Block) -> None:
        first, text = block
        if len(text) >= _FEWEST_CHARACTERS and (values := self._by_pandas(text)) is not None:
            self._flush_notes()
            self._append(values, range(first, first + len(values)))
        elif len(text) < _SMALLEST_CUT or text.count("\n") < _PARTS:
            self.add_lines(block.lines())
        else:
            start = 0
            for part in range(1, _PARTS + 1):
                end = text.index("\n", max(part * len(text) // _PARTS - 1, 0)) + 1
                self._add_plain(Block(first, text[start:end]))
                first, start = first + text.count("\n", start, end), end

    def _by_pandas(self, text: str) -> np.ndarray | None:
        """None unless every line is a row of finite numbers. Cells but the first may be empty."""
        import pandas as pd

        delimiter, decimal = self.delimiter, self.decimal or "."
        other = "," if decimal == "." else "."
        if decimal == delimiter or (other != delimiter and other in text):
            return None
        if delimiter == SPACES and "(" in text and not ONE_IN_BRACKETS.search(text):
            text = text.replace("(", " ").replace(")", " ")
        line = text[: text.index("\n")]
        if delimiter != SPACES and line.endswith(delimiter):
            text = text.replace(f"{delimiter}\n", "\n")
        separators = [delimiter]
        if delimiter == SPACES:  # Single spaces are parsed twice as fast as runs of them.
            separators = [*separators * (line.split() == line.split(" ")), r"\s+"]
        # Before version 3.1 pandas rounds the last digits wrongly, unless it is told not to.
        old = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
        gaps = delimiter != SPACES and not self.lenient
        gaps = gaps and (2 * delimiter in text or f"{delimiter}\n" in text)
        for separator in separators:
            with suppress(ValueError):
                values = pd.read_csv(
                    BytesIO((text.replace("D", "e") if "D" in text else text).encode()),
                    sep=separator,
                    decimal=decimal,
                    header=None,
                    dtype=float,
                    na_filter=gaps,
                    na_values=[""] * gaps,
                    keep_default_na=False,
                    skip_blank_lines=False,
                    **({"float_precision": "round_trip"} if old else {}),
                ).to_numpy()
                needed = values[:, 0] if gaps else values
                is_sound = np.isfinite(needed).all() and not (gaps and np.isinf(values).any())
                if values.shape[1] == len(self.names) and is_sound:
                    return values
        return None

    def add_lines(self, lines: Iterable[Line]) -> None:
        width, rows = len(self.names), list[tuple[Line, list[str]]]()
        for line in lines:
            if uncommented(line.text) is not None or line.text.strip() in self.titles:
                continue
            cells = split(line.text, self.delimiter)
            if self.lenient and (len(filled(cells)) != width or not _starts_a_row(cells[0])):
                self.skipped += [line.number] * is_number(cells[0] if cells else "")
            elif width > 1 and (rows or self._count) and self._is_note(filled(cells)):
                self._notes.append(line)
            else:
                rows += [(note, split(note.text, self.delimiter)) for note in self._notes]
                rows.append((line, cells))
                self._notes = []
        self._add_cells(rows)

    def _is_note(self, cells: list[str]) -> bool:
        telling = cells[:1] if self.delimiter == SPACES else cells
        return len(cells) != len(self.names) and not any(map(is_number, telling))

    def _flush_notes(self) -> None:
        self._add_cells([(note, split(note.text, self.delimiter)) for note in self._notes])
        self._notes = []

    def _is_cut_short(self, line: Line) -> bool:
        """Of a last line with no end: whether its writer was stopped before it had all the row."""
        last = filled(split(line.text, self.delimiter))
        if not self._count or not last or uncommented(line.text) is not None or self._is_note(last):
            return False
        before = self._recent.rsplit("\n", _COMPARED + 1)[1:-1]
        ends = [row[-1] for text in before if (row := filled(split(text, self.delimiter)))]
        lengths = {len(cell.lstrip("+-")) for cell in ends}
        fixed = len(ends) == _COMPARED and len(lengths) == 1 and "e" in ends[-1].lower()
        return len(last) < len(self.names) or (fixed and len(last[-1].lstrip("+-")) < lengths.pop())

    def _end_before(self, line: Line, cause: str) -> None:
        message = f"{self.source.unit} {line.number} {cause}, so the table was ended before it"
        if self.source.given.warns_of_end:
            warnings.warn(f"{self.source.path}: {message}", stacklevel=2)

    def _add_cells(self, rows: Sequence[tuple[Line, list[str]]]) -> None:
        width, values, decimal = len(self.names), array("d"), self.decimal or "."
        other, sure = "," if decimal == "." else ".", self.source.given.decimal is not None
        for row, (line, cells) in enumerate(rows, self._count):
            if len(cells) != width:
                cells = filled(cells)
                if len(cells) > width or self.delimiter == SPACES:
                    raise Ragged(line, len(cells), f"the table has {width} columns", self.delimiter)
                cells += [""] * (width - len(cells))
            try:  # Most rows need no more than this. Python alone reads 1_0 as ten.
                joined = "\n".join(cells)
                if "_" in joined or other in joined:
                    raise ValueError
                numbers = list(map(float, joined.replace(",", ".").replace("D", "e").split("\n")))
                if not math.isfinite(sum(numbers)):
                    raise ValueError
            except ValueError:
                numbers = []
                for column, cell in enumerate(cells):
                    number = parse_number(cell, decimal, sure=sure)
                    if number is None or not math.isfinite(number):
                        number = math.nan
                        if cell:
                            self._texts[row, column] = cell
                    numbers.append(number)
            values.extend(numbers)
        if rows:
            lines = array("i", (line.number for line, _ in rows))
            self._append(np.frombuffer(values).reshape(-1, width), lines)

    def _append(self, values: np.ndarray, lines: Sequence[int]) -> None:
        self._parts.append((values, lines))
        self._count += len(values)
        if 8 * self._count * len(self.names) > MOST_BYTES:
            raise ValueError(f"it has more than {MOST_BYTES // 8:,} cells")
        if len(self._texts) > MOST_WORDS:
            raise ValueError(f"it has more than {MOST_WORDS:,} cells that are not numbers")

    def table(self) -> Table:
        if self._notes:
            self._end_before(self._notes[0], "is no row of numbers")
        end = self._count
        values, lines = np.empty((end, len(self.names)), order="F"), np.empty(end, np.int32)
        while self._parts:  # Each is let go as it is copied, so that the table is held only once.
            part, own = self._parts.pop()
            values[end - len(part) : end] = part
            lines[end - len(part) : end] = (
                np.arange(own[0], own[-1] + 1) if isinstance(own, range) else own
            )
            end -= len(part)
        if self.decimal == "." and self.source.given.guess_thousands:
            _read_thousands(values, self._texts)
        decimal, (path, *_, unit) = self.decimal or ".", self.source
        return Table(path, self.names, values, lines, self._texts, decimal, unit)


def _starts_a_row(cell: str) -> bool:
    return parse_number(cell, ".") is not None


def _read_thousands(values: np.ndarray, texts: dict[tuple[int, int], str]) -> None:
    """Among decimal points 1,200 is 1200, unless its column is so small that it may be 1.2."""
    small: dict[int, bool] = {}
    for (row, column), text in [cell for cell in texts.items() if "," in cell[1]]:
        if column not in small:
            small[column] = np.fmax.reduce(np.abs(values[:, column])) < _LARGE
        if not small[column] and (number := parse_number(text, ".", sure=True)) is not None:
            values[row, column] = number
            del texts[row, column]
