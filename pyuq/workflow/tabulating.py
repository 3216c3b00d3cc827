"""Writes a table's rows as CSV or as a page, in which text stays text."""

import csv
import html
import io
import math
from collections.abc import Sequence
from typing import Any

from pyuq.system.files import inert
from pyuq.workflow.findings import MOST_DIGITS
from pyuq.workflow.records import Record


def _cell(value: Any) -> str:
    """A number has seven digits, unless it was already rounded to more."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if not isinstance(value, float):
        return str(value)
    whole = f"{value:.{MOST_DIGITS}g}"
    return whole if float(whole) == value else f"{value:.7g}"


def as_csv(rows: Sequence[Record]) -> str:
    def cells(values: Any) -> list[str]:
        return [inert(value) if isinstance(value, str) else _cell(value) for value in values]

    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerows([cells(rows[0])] if rows else [])
    writer.writerows(cells(row.values()) for row in rows)
    return text.getvalue()


def as_html(title: str, rows: Sequence[Record]) -> str:
    def line(tag: str, values: Any) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(_cell(v))}</{tag}>" for v in values) + "</tr>"

    style = (
        "body{font:14px sans-serif;margin:2em}table{border-collapse:collapse}"
        "td,th{padding:.3em .7em;text-align:left;border-bottom:1px solid #ddd}"
    )
    body = [line("th", rows[0])] if rows else []
    body += [line("td", row.values()) for row in rows]
    return (
        f'<!doctype html><meta charset="utf-8"><title>{html.escape(title)}</title>'
        f"<style>{style}</style><h1>{html.escape(title)}</h1>\n<table>\n"
        + "\n".join(body)
        + "\n</table>\n"
    )
