"""The report's table of statistics, and its pictures of the outputs."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pyuq.plots.outputs import is_series
from pyuq.plots.statistics import MOST_OUTPUTS, MOST_PATHS, Portrait, scatter_panels
from pyuq.reporting.blocks import Heading, Picture, as_number, judgement, solves_in_words
from pyuq.reporting.methods import listed
from pyuq.reporting.run import Row, Run
from pyuq.reporting.tables import Grid, Number
from pyuq.stats.rounding import to_error

_MOST_PANELS = 24  # of scatter plots, each of which takes a twentieth of a second to draw
_MOST_POINTS = 5000  # of a series whose values the page holds
_FEWEST_SOLVES = 4  # for a scatter plot


def statistics_table(run: Run) -> Grid:
    def shown(row: Row) -> list[Any]:
        error = row.standard_error if math.isnan(row.total_error) else row.total_error
        ends = (row.values.min(), row.values.max())
        value = " to ".join(dict.fromkeys(to_error(float(x), error) for x in ends))
        errors = map(as_number, (row.total_error, row.standard_error, row.bias, rmse(row)))
        return [row.output, row.label, Number(None, value), row.unit, *errors, *judgement(row)]

    def exact(row: Row) -> list[Any]:
        value = math.nan if row.values.ndim else float(row.values)
        errors = row.standard_error, row.bias, rmse(row), row.tolerance
        ends = float(row.values.min()), float(row.values.max())
        met = "" if row.met is None else row.met
        rest = float(row.total_error), row.norm
        return [row.output, row.statistic, value, row.unit, *map(float, errors), met, *ends, *rest]

    def rmse(row: Row) -> float:
        return math.hypot(row.standard_error, row.bias)

    norms = {row.norm for row in run.rows}
    notes = ["The 95% error allows for sampling, and for the bias where that is known."]
    if any(row.values.ndim for row in run.rows):
        notes.append("A series or a field has the range of its values.")
    if "largest" in norms:
        notes.append("Its errors are the largest at any point.")
    elif "L2" in norms and run.estimators[0].layout.is_field:
        root = f"{math.sqrt(run.estimators[0].layout.weights.sum()):.3g}"
        notes.append(
            "Its errors are in its L2 norm."
            + f" Divided by {root}, they are root-mean-square errors at a point." * (root != "1")
        )
    elif "L2" in norms:
        notes.append("The row for all outputs has the root sum of squares of theirs.")
    if confidence := run.aim.get("confidence"):
        notes.append(f"The tolerance is on the total error at {100 * confidence:g}% confidence.")
    elif run.has_tolerance:
        notes.append(
            f"A tolerance is on the {'sampling error' if 'weight' in run.levels else 'RMSE'}."
        )
    if not run.is_converged and len({row.output for row in run.rows}) > len(run.estimators):
        notes.append("“Converged” is the verdict on the whole run.")
    notes.append("A dash is a figure that was not estimated or not asked for.")
    columns = ["Output", "Statistic", "Value", "Unit", "95% error", "Sampling error", "Bias"]
    columns += ["RMSE", "Tolerance", "Converged"]
    names = ["output", "statistic", "value", "unit", "standard_error", "bias", "rmse", "tolerance"]
    names += ["converged", "minimum", "maximum", "total_error", "norm"]
    data = Grid("Statistics", names, list(map(exact, run.rows)))
    rows = list(map(shown, run.rows))
    if not any(row.unit for row in run.rows):
        for cells in (columns, *rows):
            del cells[3]
    return Grid("Statistics", columns, rows, " ".join(notes), data)


def drawn_outputs(run: Run) -> list[Portrait]:
    """Outputs that missed a tolerance are sure of a place."""
    missed = {row.output for row in run.rows if row.met is False}
    chosen = sorted(run.portraits, key=lambda one: one.name not in missed)[:MOST_OUTPUTS]
    return [one for one in run.portraits if one in chosen]


def outputs_section(run: Run, drawn: Sequence[Portrait]) -> Iterator[Any]:
    if len(drawn) < len(run.portraits):
        yield (
            f"The figures show {len(drawn)} of the {len(run.portraits)} outputs: any that missed a "
            "tolerance, and then the first. The tables have them all."
        )
    if scalars := [x for x in drawn if not x.layout.is_field and (x.law or len(x.solves) > 1)]:
        notes = []
        if any(one.law for one in scalars):
            notes.append(
                "A density is the run's estimate of the distribution, and has no error bars."
            )
        if counts := [len(one.solves) for one in scalars if not one.law and len(one.solves) > 1]:
            notes.append(
                f"A histogram shows {solves_in_words(run, max(counts))}. It has no error bars, "
                "and is not corrected for the grid."
            )
        notes.append("Lines mark the run's estimates, each with its 95% error shaded about it.")
        if any(one.of_kind("exceedance") for one in scalars):
            notes.append("A dashed line is a threshold.")
        panels = [panel for one in scalars for panel in one.panels()]
        picture = Picture("Distributions", panels, " ".join(notes))
        yield picture._replace(columns=3, size=(2.45, 1.6)) if len(panels) > 2 else picture
    for one in drawn:
        if one.layout.is_field:
            yield Heading(one.name)
            size = (3.7, 2.4) if is_series(one.layout) else (3.4, 2.8)
            yield Picture(one.name, one.panels(True), _field_caption(run, one), size=size)
            if is_series(one.layout) and sum(x.value.size for x in one.statistics) <= _MOST_POINTS:
                yield _values(one)


def _field_caption(run: Run, one: Portrait) -> str:
    layout, mesh = one.layout, one.layout.mesh
    shapes = [x.layout.shape for x in one.statistics]  # Each statistic has its own finest level.
    size = "up to " * (len(set(shapes)) > 1) + " × ".join(f"{n:,}" for n in max(shapes))
    notes = [f"On {size} {mesh.on if mesh else 'points'}."]
    if is_series(layout):
        notes.append("The strip about a curve is its 95% error, which may be too thin to see.")
        if one.grid is not None and one.of_kind("mean", "quantile", "cvar"):
            notes.append(
                f"The grey curves are {solves_in_words(run, min(len(one.solves), MOST_PATHS))}."
            )
    elif mesh and not mesh._is_planar:
        cut = "A quarter of the solid is cut away. " * (mesh._dimension == 3)
        notes.append(f"{cut}The colour scale covers hidden parts too. A .vtu file has them all.")
    elif len(layout.shape) > 2:
        notes.append("Only the middle slice is drawn.")
    if extras := [x.label for x in one.statistics if np.isnan(x.error).all()]:
        notes.append(f"No error was estimated for the {listed(extras)}.")
    return " ".join(notes)


def _values(portrait: Portrait) -> Grid:
    rows = [
        (str(one.target), *point)
        for one in portrait.statistics
        for point in np.transpose([one.axis, one.value, one.error]).tolist()
    ]
    columns = ["statistic", *portrait.layout.coordinates, "value", "total_error"]
    return Grid(f"Values of {portrait.name}", columns, rows, is_shown=False)


def scatter_section(run: Run, drawn: Sequence[Portrait]) -> Iterator[Any]:
    drawn = [one for one in drawn if len(one.solves) >= _FEWEST_SOLVES and run.inputs]
    most = 8 if 8 * len(drawn) <= _MOST_PANELS else 4
    if len(drawn) > (room := _MOST_PANELS // min(most, len(run.inputs) or 1)):
        yield f"These are the first {room} of the outputs above."
    for one in drawn[:room]:
        panels = scatter_panels(one, run.inputs, most)
        note = f"The points are {solves_in_words(run, len(one.solves))}."
        if len(panels) < len(run.inputs):
            note += (
                f" Of {len(run.inputs)} inputs, these are the ones that they follow most closely."
            )
        if "inputs" not in run.parameters and "u0" in run.inputs:
            note += " The inputs are the uniform random numbers that the model draws."
        yield Picture(f"{one.name} against the inputs", panels, note, 4, (1.6, 1.5))
