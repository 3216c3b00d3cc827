"""How results look in Jupyter."""

import re
import sys
from html import escape
from itertools import groupby

_HEADINGS = ("level", "input", "method", "output", "region")  # that begin a row of columns' names


def in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return hasattr(ipython and ipython.get_ipython(), "kernel")


def _rows(text: str) -> list[list[str]]:
    """Each line's cells, which two spaces part. An indented line of prose goes on the one above."""
    rows: list[list[str]] = []
    for line in text.splitlines():
        cells = re.split(r" {2,}", line.strip())
        if len(cells) == 1 and line.startswith("    ") and rows:
            rows[-1][-1] += " " + cells[0]
        else:
            rows.append(cells)
    return rows


def _row(cells: list[str], is_first: bool) -> str:
    tag = "th" if is_first and cells[0] in _HEADINGS else "td"
    side = "left" if len(cells) <= 3 else "right"
    return "".join(f'<{tag} style="text-align:{side}">{escape(cell)}</{tag}>' for cell in cells)


class ShownAsTables:
    """A notebook shows what `repr` lines up in columns as tables."""

    def _repr_html_(self) -> str:
        parts = []
        for is_table, rows in groupby(_rows(repr(self)), lambda cells: len(cells) > 1):
            if is_table:
                lines = (f"<tr>{_row(cells, not k)}</tr>" for k, cells in enumerate(rows))
                parts.append(f"<table>{''.join(lines)}</table>")
            elif prose := "<br>".join(escape(line) for (line,) in rows if line):
                parts.append(f"<p>{prose}</p>")
        # Those classes keep Jupyter from reading a user's dollar signs as a formula.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
