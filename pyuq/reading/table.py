"""A table of numbers that was read from a file, with what is needed to name a faulty cell."""

import warnings
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from pyuq.arguments import suggest
from pyuq.reading.header import bare, folded
from pyuq.reading.numbers import is_number


@dataclass(frozen=True)
class Table:
    """`values` is NaN where a cell is no number, and `texts` has that cell unless it is empty."""

    path: Path
    names: list[str]  # empty strings where there is no header
    values: np.ndarray  # shape (rows, columns)
    lines: np.ndarray  # of each row, from 1
    texts: dict[tuple[int, int], str] = field(repr=False)

    def label(self, column: int) -> str:
        name = self.names[column]
        if self.names.count(name) > 1 and name:
            return f"{name} (column {column + 1})"
        return name or f"column {column + 1}"

    def find(self, wanted: str) -> int:
        """The column of this name, in any case and with or without its unit, or of this number."""
        for form in (str, folded, bare):
            found = [i for i, name in enumerate(self.names) if name and form(name) == form(wanted)]
            if len(found) > 1:
                places = " and ".join(str(index + 1) for index in found)
                raise self.error(f"{wanted!r} fits the columns {places}: give its number")
            if found:
                return found[0]
        if wanted.isdecimal() and 1 <= int(wanted) <= len(self.names):
            return int(wanted) - 1
        choices = [name or str(index + 1) for index, name in enumerate(self.names)]
        raise self.error(f"there is no column {wanted!r}; {suggest(wanted, choices)}")

    def numeric_columns(self) -> list[int]:
        """Those with a number in any row."""
        return np.flatnonzero(np.isfinite(self.values).any(axis=0)).tolist()

    def warn_of_unused(self) -> None:
        """Name the columns that have no number. The first may well hold labels."""
        unused = sorted(set(range(1, len(self.names))) - set(self.numeric_columns()))
        if named := ", ".join(self.label(column) for column in unused if self.names[column]):
            warnings.warn(f"{self.path}: left out for want of numbers: {named}", stacklevel=2)

    def numbers(self, column: int, rows: np.ndarray | None = None) -> np.ndarray:
        """A column's values in these rows, or an error that names the first that is not finite."""
        rows = np.arange(len(self.lines)) if rows is None else rows
        values = self.values[rows, column]
        for row in rows[~np.isfinite(values)][:1]:
            text = self.texts.get((row, column), "")
            if is_number(text) and any(map(str.isdigit, text)) and set(text) & set(".,"):
                cause = (
                    f"holds {text!r}, and the file has both points and commas in numbers: name the "
                    "decimal mark with --decimal, and the other may part thousands"
                )
            elif text:
                cause = f"holds {text[:40]!r}, which is not a finite number: mend or delete the row"
            else:
                cause = "is empty: fill it in, or delete the row"
            raise self.error(f"line {self.lines[row]}: {self.label(column)} {cause}")
        return values

    def error(self, message: str) -> ValueError:
        return ValueError(f"{self.path}: {message}")
