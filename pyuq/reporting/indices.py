"""The report's section on Sobol' indices."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from pyuq.plots.outputs import is_series
from pyuq.plots.results import index_panel, pointwise_panels
from pyuq.plots.statistics import MOST_OUTPUTS
from pyuq.plots.style import Panel, caption
from pyuq.reporting.blocks import Heading, Picture, as_number, judgement
from pyuq.reporting.run import Run
from pyuq.reporting.tables import Grid, Number
from pyuq.stats.rounding import to_digits, to_error


def index_table(run: Run) -> Grid:
    rows, data = [], []
    for one in run.indices:
        for index in np.argsort(-one.columns[1], kind="stable"):
            first, total, *errors = own = one.columns[:, index].tolist()
            cells = [
                cell
                for value, error in zip((first, total), errors, strict=True)
                for cell in (Number(value, to_error(value, max(error, 1e-5))), as_number(error))
            ]
            names = one.output, str(one.inputs[index])
            rows.append([*names, *cells, *judgement(one)])
            data.append([*names, *own, one.tolerance, "" if one.met is None else one.met])
    note = (
        "The first-order index is the share of the variance that knowing the input would remove. "
        "The total index is the share that would be left if all the others were known. A negative "
        "estimate is noise about zero. The points of a series or a field are weighted by their "
        "variance."
    )
    columns = ["Output", "Input", "First order", "Its RMSE", "Total", "Its RMSE"]
    keys = ["output", "input", "first", "total", "first_error", "total_error", "tolerance"]
    exact = Grid("", [*keys, "converged"], data)
    return Grid("Sobol' indices", [*columns, "Tolerance", "Converged"], rows, note, exact)


def sensitivity_section(run: Run) -> Iterator[Any]:
    if not (run.indices and len(run.levels["level"])):
        return
    drawn = sorted(run.indices, key=lambda one: one.met is not False)[:MOST_OUTPUTS]
    panels: list[Panel] = [
        (caption(one.output), partial(index_panel, names=one.inputs, columns=one.columns))
        for one in drawn
    ]
    note = "Sobol' indices, ± 2 RMSE."
    if (count := len(run.indices[0].inputs)) > 20:
        note += f" These are the 20 of {count} inputs with the largest total index."
    if len(run.indices) > len(drawn):
        note += f" Only {len(drawn)} of the {len(run.indices)} outputs are drawn."
    yield Picture("Sobol' indices", panels, note, size=(3.4, max(1.9, 0.2 * min(count, 20))))
    yield index_table(run)
    for one in drawn:
        if one.layout is None or one.pointwise is None:
            continue
        if np.isnan(one.pointwise).all():
            yield f"These samples give no index at any single point of {one.output}."
            continue
        chosen = np.argsort(-one.columns[1], kind="stable")[: 6 if is_series(one.layout) else 4]
        columns = one.pointwise[:, chosen]
        note = f"Indices at each point, with an RMSE of up to {to_digits(np.nanmax(columns[2:]))}."
        note += " The strips are ± 2 RMSE." * is_series(one.layout)
        note += " A point that varies too little or too rarely has none." * bool(
            np.isnan(columns).any()
        )
        note += f" These are the {len(chosen)} leading inputs of {count}." * (len(chosen) < count)
        yield Heading(f"{one.output}, point by point")
        panels = pointwise_panels(one.output, one.inputs[chosen], one.layout, columns)
        yield Picture(f"Indices of {one.output}", panels, note)
