"""A table of numbers that was read from a file, with what is needed to name a faulty cell."""

import re
import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from pyuq.interface.arguments import suggest
from pyuq.reading.header import bare, folded, name_and_unit
from pyuq.reading.numbers import is_number

# The names of columns that number the samples, and the labels of rows that sum the others up
LABELS = ("sample", "id", "sample id", "index", "seed", "run", "realisation", "realization")
SUMMARY = re.compile(r"(grand )?total|sum|mean|average|avg|median|std(ev)?|variance|min|max")


@dataclass(frozen=True)
class Table:
    """`values` is NaN where a cell is no number, and `texts` has that cell unless it is empty."""

    path: Path
    names: list[str]  # empty strings where there is no header
    values: np.ndarray  # shape (rows, columns)
    lines: np.ndarray  # of each row, from 1
    texts: dict[tuple[int, int], str] = field(repr=False)
    decimal: str = "."
    unit: str = "line"  # what `lines` count
    offsets: list[int] | None = None  # from a row's line to each cell's, where rows were merged

    def place(self, row: int, column: int = 0) -> str:
        return f"{self.unit} {self.lines[row] + (self.offsets[column] if self.offsets else 0)}"

    def take(self, rows: np.ndarray) -> "Table":
        """These rows, whose indices increase."""
        old = np.array([row for row, _ in self.texts], int)
        new = np.searchsorted(rows, old).tolist()
        moved = zip(self.texts.items(), new, np.isin(old, rows), strict=True)
        texts = {(row, column): text for ((_, column), text), row, kept in moved if kept}
        return replace(self, values=self.values[rows], lines=self.lines[rows], texts=texts)

    def label(self, column: int) -> str:
        name = self.names[column]
        if self.names.count(name) > 1 and name:
            return f"{name} (column {column + 1})"
        return name or f"column {column + 1}"

    def find(self, wanted: str) -> int:
        """The column of this name, in any case and with or without its unit, or of this number."""
        found = self.find_all(wanted)
        if len(found) > 1:
            places = " and ".join(str(index + 1) for index in found)
            raise self.error(f"{wanted!r} fits the columns {places}: give its number")
        return found[0]

    def find_all(self, wanted: str) -> list[int]:
        for form in (str, folded, bare):
            found = [i for i, name in enumerate(self.names) if name and form(name) == form(wanted)]
            if form is bare:  # E [GPa] and e [mm] differ in their case alone.
                found = [i for i in found if name_and_unit(self.names[i])[0] == wanted] or found
            # Brackets that were typed are not dropped to match others.
            if found and (form is not bare or len(found) == 1 or bare(wanted) == folded(wanted)):
                return found
        if wanted.isdecimal() and 1 <= int(wanted) <= len(self.names):
            return [int(wanted) - 1]
        choices = [name or str(index + 1) for index, name in enumerate(self.names)]
        raise self.error(f"there is no column {wanted!r}; {suggest(wanted, choices)}")

    def numeric_columns(self) -> list[int]:
        """Those with a number in any row."""
        early = np.isfinite(self.values[:100]).any(axis=0)
        return [i for i, own in enumerate(self.values.T) if early[i] or np.isfinite(own).any()]

    def warn_of_unused(self) -> None:
        """Name the columns that have no number. The first may well hold labels."""
        unused = sorted(set(range(1, len(self.names))) - set(self.numeric_columns()))
        if named := ", ".join(self.label(column) for column in unused if self.names[column]):
            warnings.warn(f"{self.path}: left out for want of numbers: {named}", stacklevel=2)

    def numbers(self, column: int, rows: np.ndarray | None = None) -> np.ndarray:
        """A column's values in these rows, or an error that names the first that is not finite."""
        values = self.values[:, column] if rows is None else self.values[rows, column]
        for index in np.flatnonzero(~np.isfinite(values))[:1]:
            row = index if rows is None else rows[index]
            text = self.texts.get((row, column), "")
            if is_number(text) and any(map(str.isdigit, text)) and set(text) & set(".,"):
                cause = (
                    f"holds {text!r}, and the file has both points and commas in numbers: name "
                    "the decimal mark with --decimal, and the other may separate thousands"
                )
            elif text:
                cause = (
                    f"holds {text[:40]!r}, which is not a finite number: correct or delete the row"
                )
            else:
                cause = "is empty: fill it in, or delete the row"
            raise self.error(f"{self.place(row, column)}: {self.label(column)} {cause}")
        return values

    def error(self, message: str) -> ValueError:
        return ValueError(f"{self.path}: {message}")
