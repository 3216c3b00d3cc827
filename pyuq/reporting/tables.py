"""A table of a report, and its forms as CSV and LaTeX."""

import csv
import io
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from pyuq.stats.rounding import UNKNOWN
from pyuq.system.files import csv_cell

_ROWS_ON_A_PAGE = 40
_IN_LATEX = {sign: "\\" + sign for sign in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    # In braces, these join no ligature and are no argument of the line break before them.
    **{sign: "{" + sign + "}" for sign in "[*`-"},
    UNKNOWN: "--",
    "−": "$-$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "⁻": "$^-$",
    "ο": "o",
    "ς": r"$\varsigma$",
    **{sign: f"$^{digit}$" for digit, sign in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
    **{sign: f"$_{digit}$" for digit, sign in enumerate("₀₁₂₃₄₅₆₇₈₉")},
}


class Number(NamedTuple):
    """`text` is for a reader, and `value` with all its digits is for a CSV file."""

    value: Any
    text: str


class Alarm(str):
    """A cell that must not be overlooked."""


@dataclass(frozen=True)
class Grid:
    """Each cell is text or a `Number`. `data` takes its place in a CSV file, if there is one."""

    name: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]
    note: str = ""
    data: "Grid | None" = None
    is_shown: bool = True  # or else it is only offered as a CSV file

    @property
    def numeric(self) -> list[bool]:
        """For each column."""
        columns = range(len(self.columns))
        return [any(isinstance(row[k], Number) for row in self.rows) for k in columns]

    def as_csv(self) -> str:
        if self.data:
            return self.data.as_csv()
        writer = csv.writer(text := io.StringIO())
        for row in (self.columns, *self.rows):
            cells = (x.value if isinstance(x, Number) else "" if x == UNKNOWN else x for x in row)
            writer.writerow(map(csv_cell, cells))
        return text.getvalue()

    def as_latex(self) -> str:
        is_long = len(self.rows) > _ROWS_ON_A_PAGE
        kind, sides = "longtable" if is_long else "tabular", "".join("lr"[x] for x in self.numeric)
        head, *body = (" & ".join(map(_latex, row)) + r" \\" for row in (self.columns, *self.rows))
        lines = [r"% This needs \usepackage{longtable}."] * is_long
        lines += [f"% {_latex(self.note)}"] * bool(self.note)
        lines += [rf"\begin{{{kind}}}{{{sides}}}", r"\hline", head, r"\hline"]
        lines += [r"\endhead"] * is_long + [*body, r"\hline", rf"\end{{{kind}}}", ""]
        return "\n".join(lines)


def _latex(cell: Any) -> str:
    if not isinstance(cell, Number):
        return "".join(map(_letter, cell))
    text = re.sub(r"e(-?\d+)", r"\\times10^{\1}", cell.text.replace(",", "{,}"))
    text = text.replace(" to ", "$ to $").replace("%", r"\%")
    if words := re.match(r"[a-z]+ [a-z ]*", text):  # as in "above 4.2", or "none seen"
        number = text[words.end() :]
        return f"{words[0]}${number}$" if number else text
    return "--" if cell.text == UNKNOWN else f"${text}$"


def _letter(letter: str) -> str:
    """Other letters stay as they are, in UTF-8. pdfLaTeX reads the Latin ones, but not Greek."""
    if letter in _IN_LATEX or not letter.isprintable():
        return _IN_LATEX.get(letter, " ")
    name = unicodedata.name(unicodedata.normalize("NFC", letter)[0], "").replace("LAMDA", "LAMBDA")
    if not (greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", name)):
        return letter
    if greek[1] == "SMALL":
        return f"$\\{greek[2].lower()}$"
    like_latin = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True))
    return like_latin.get(letter, f"$\\{greek[2].capitalize()}$")
