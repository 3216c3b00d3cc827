"""The report's sections on a probability of failure."""

import math
from collections.abc import Iterator
from statistics import NormalDist
from typing import Any

from pyuq.reporting.blocks import Picture, as_amount, as_count, as_number, as_share, judgement
from pyuq.reporting.run import Chance, Run
from pyuq.reporting.tables import Grid, Number
from pyuq.stats.rounding import to_error

_MOST_ROWS = 20  # of a table on the page. Its CSV file has them all.


def sections(run: Run) -> dict[str, Any]:
    assert run.chance
    return {
        "Probability": _summary(run),
        "Failure regions": _regions(run, run.chance),
        "Inputs that drive failure": _importance(run.chance),
        "Search and levels": _levels(run),
    }


def main_table(run: Run) -> Grid:
    assert run.chance
    chance, (row,) = run.chance, run.rows
    value, rmse = float(row.values), math.hypot(row.standard_error, row.bias)
    shown = to_error(value, row.total_error) if value else "none seen"
    errors = (row.standard_error, row.bias, rmse)
    cells = [chance.event, Number(value, shown), *(as_number(x, 3) for x in chance.interval)]
    index = as_number(chance.reliability_index, 3)
    if value == 0:
        index = Number(math.inf, f"above {-NormalDist().inv_cdf(min(chance.interval[1], 0.5)):.2f}")
    asked = row._replace(tolerance=row.tolerance or math.nan)  # A share of 0 says nothing.
    cells += [index, *map(as_number, errors), *judgement(asked)]
    columns = ["Event", "Probability", "95% low", "95% high", "Reliability index"]
    columns += ["Sampling error", "Bias", "RMSE", "Tolerance", "Converged"]
    names = ["event", "probability", "low", "high", "reliability_index", "standard_error", "bias"]
    exact = [
        chance.event,
        value,
        *chance.interval,
        chance.reliability_index,
        *errors,
        row.tolerance,
    ]
    data = Grid(
        "",
        [*names, "rmse", "tolerance", "converged"],
        [[*exact, "" if row.met is None else row.met]],
    )
    note = (
        "The interval allows for sampling, and for the bias where that is known. The reliability "
    )
    note += "index is the standard normal value that is exceeded with the same probability."
    return Grid("Probability", columns, [cells], note, data)


def _summary(run: Run) -> Iterator[Any]:
    yield main_table(run)
    if crashes := run.details.get("crashes"):
        share = run.details["crash_share"]
        yield f"{crashes:,} solves crashed. As failures, they are {share:.0%} of the probability."
    if run.panels and run.rows[0].values > 0:
        note = (
            "The samples are concentrated where the model fails, and their weights correct for "
            "that."
        )
        yield Picture("Failure probability", run.panels, note)


def _regions(run: Run, chance: Chance) -> Iterator[Any]:
    def grid(columns: Any, most: int | None) -> Grid:
        rows = [
            [
                as_count(k),
                as_share(one["share"], 1),
                as_number(one["share"] * float(run.rows[0].values)),
                as_number(one["distance"], 3),
                *(as_number(one["point"][x], 5) for x in columns),
            ]
            for k, one in enumerate(chance.regions[:most])
        ]
        own = ["Region", "Share", "Probability", "Distance"]
        return Grid("Failure regions", [*own, *(chance.names[x] for x in columns)], rows)

    if chance.regions:
        shown = grid(chance.leading, _MOST_ROWS)
        note = (
            "Each region's most likely point, in the inputs' own units. Its distance from the "
            "medians is in normal scores. A share has a larger relative error than the whole."
        )
        if len(chance.leading) < len(chance.names) or len(chance.regions) > _MOST_ROWS:
            note += " The CSV file has all the regions and inputs."
        yield Grid(
            shown.name, shown.columns, shown.rows, note, grid(range(len(chance.names)), None)
        )
    yield chance.caveat


def _importance(chance: Chance) -> Iterator[Any]:
    if rows := [(name, as_share(share, 1)) for name, share in chance.importance]:
        note = (
            "Each input's share of the squared distance from the medians to where the model fails."
        )
        whole = Grid("", ["input", "importance"], rows)
        yield Grid("Importance", ["Input", "Importance"], rows[:_MOST_ROWS], note, whole)


def _levels(run: Run) -> Iterator[Any]:
    swept, levels = dict(run.details["sweeps"]), run.levels
    columns = (levels[name].tolist() for name in ("level", "samples", "fine_mean", "work"))
    rows = [
        (
            as_count(k),
            as_count(count),
            as_count(swept.get(k, 0)),
            as_number(own, 3),
            as_amount(work),
        )
        for k, count, own, work in zip(*columns, strict=True)
    ]
    names = ["Level", "Solves", "Of which in sweeps", "Probability on its grid", "Work of one"]
    note = "A sweep looks for failure regions at widely spread points."
    note += " The density suits the finest level, so a coarse level's probability is rough." * (
        len(rows) > 1
    )
    yield from [Grid("Levels", names, rows, note)] * bool(rows)
