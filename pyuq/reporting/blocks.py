"""What a section is made of, beside text and tables, and the numbers in its tables."""

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from pyuq.plots.style import Panel
from pyuq.reporting.methods import plural
from pyuq.reporting.run import Indices, Row, Run
from pyuq.reporting.tables import Alarm, Number
from pyuq.stats.rounding import UNKNOWN, to_digits


class Picture(NamedTuple):
    subject: str
    panels: Sequence[Panel]
    caption: str
    columns: int = 2
    size: tuple[float, float] = (3.7, 2.4)  # of each panel's axes, in inches


class Heading(str):
    """Within a section."""


def as_number(value: float, digits: int = 2) -> Number:
    return Number(float(value), to_digits(float(value), digits))


def as_count(value: int) -> Number:
    return Number(int(value), f"{value:,}")


def as_amount(work: float) -> Number:
    return (
        as_count(round(work))
        if work < 1e10 and (work >= 100 or work % 1 == 0)
        else as_number(work, 3)
    )


def as_share(part: float, whole: float) -> Number:
    share = part / whole if whole else math.nan
    return Number(share, _percent(share))


def _percent(share: float) -> str:
    if math.isnan(share):
        return UNKNOWN
    return f"{share:.1%}" if share >= 0.001 or not share else f"{to_digits(100 * share, 1)}%"


def judgement(one: Row | Indices) -> list[Any]:
    tolerance = UNKNOWN if math.isnan(one.tolerance) else f"{float(f'{one.tolerance:.3g}'):g}"
    met = {True: "yes", False: Alarm("NO"), None: UNKNOWN}[one.met]
    return [Number(one.tolerance, re.sub(r"e\+?(-?)0*", r"e\1", tolerance)), met]


def solves_in_words(run: Run, count: int) -> str:
    return f"{plural(count, 'solve')} on {run.level_word} {run.solves_level}"
