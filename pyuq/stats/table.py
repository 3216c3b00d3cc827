"""The level table."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pyuq.stats.levels import Level, alignment, consistency

Table = Mapping[str, np.ndarray]

_FORMATS = {
    "level": "d",
    "samples": ",d",
    "replicates": "d",
    "mean": ".4e",
    "variance": ".3e",
    "standard_error": ".2e",
    "fine_mean": ".6g",
    "fine_variance": ".3e",
    "kurtosis": ".1f",
    "consistency": ".2f",
    "alignment": ".2f",
    "work": ".3g",
    "fine_work": ".3g",
    "seconds": ".2e",
}
_JOINT_FORMATS = {"correlation": ".4f", "weight": ".4g"}  # columns that only `mfmc` adds
_FAILED_FORMAT = {"failed": ".1%"}  # that only a run with `max_failures` adds
_PRINTED_JOINT = ("level", "samples", "mean", "variance", "correlation", "weight", "work")
_PRINTED = ("level", "samples", "mean", "variance", "fine_mean", "kurtosis", "consistency", "work")


def level_table(levels: Sequence[Level], compared: Sequence[Level] = ()) -> Table:
    """The consistency is that of the `compared` levels, by default the same."""
    compared = compared or levels
    rows = [
        (
            level.level,
            level.samples,
            level.replicates,
            level.correction.scalar_mean,
            level.correction.variance,
            math.sqrt(level.correction.error_variance),
            level.fine.scalar_mean,
            level.fine.variance,
            level.kurtosis,
            consistency(*compared[index - 1 : index + 1]) if level.coarse and index else math.nan,
            alignment(levels[index - 1], level) if index else math.nan,
            level.work,
            level.fine_work,
            level.seconds,
        )
        for index, level in enumerate(levels)
    ]
    return {
        name: np.array([row[index] for row in rows], np.int64 if spec[-1] == "d" else float)
        for index, (name, spec) in enumerate(_FORMATS.items())
    }


def table_of(rows: Sequence[Mapping[str, Any]]) -> dict[str, np.ndarray]:
    """From a result's `levels` as plain data."""
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def format_table(table: Table) -> str:
    """The main columns, to fit a terminal."""
    columns = []
    formats = _FORMATS | _JOINT_FORMATS | _FAILED_FORMAT
    printed = _PRINTED_JOINT if "weight" in table else _PRINTED
    for name in (*printed, *(_FAILED_FORMAT.keys() & table.keys())):
        cells = ["-" if math.isnan(x) else format(x, formats[name]) for x in table[name].tolist()]
        columns.append([name, *cells])
    return "\n".join(aligned(list(zip(*columns, strict=True))))


def aligned(rows: Sequence[Sequence[str]], left: int = 0) -> list[str]:
    """A line for each row. The first `left` columns are aligned left, and the others right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    formats = [f"{'<' if index < left else '>'}{width}" for index, width in enumerate(widths)]
    return ["  ".join(map(format, row, formats)).rstrip() for row in rows]


def column_order(name: str) -> int:
    return [*_FORMATS, *_JOINT_FORMATS, *_FAILED_FORMAT].index(name)
