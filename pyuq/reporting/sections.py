"""The sections of a report. Each is a list of paragraphs, tables and pictures."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pyuq.plots import levels as level_plots
from pyuq.plots.outputs import is_series
from pyuq.plots.results import index_panel, level_panels, pointwise_panels
from pyuq.plots.statistics import (
    MOST_OUTPUTS,
    MOST_PATHS,
    Portrait,
    failure_panel,
    scatter_panels,
    with_unit,
)
from pyuq.plots.style import Panel, caption
from pyuq.reporting.methods import listed, method_name, paragraph, plural
from pyuq.reporting.provenance import provenance
from pyuq.reporting.run import Estimator, Indices, Row, Run
from pyuq.reporting.tables import Alarm, Grid, Number
from pyuq.stats.rounding import UNKNOWN, to_digits, to_error

_MOST_PANELS = 24  # of scatter plots, each of which takes a twentieth of a second to draw
_MOST_POINTS = 5000  # of a series whose values the page holds
_FEWEST_SOLVES = 4  # for a scatter plot
_LISTED_FAILURES, _LISTED_INPUTS = 10, 6
_LEVEL_COLUMNS = {
    "mean": "Mean of the term",
    "standard_error": "Its standard error",
    "variance": "Variance of the term",
    "kurtosis": "Kurtosis",
    "work": "Work per sample",
}
_MODEL_COLUMNS = {
    "mean": "Mean",
    "variance": "Variance",
    "correlation": "Correlation",
    "weight": "Weight",
    "work": "Work per solve",
}


class Picture(NamedTuple):
    subject: str
    panels: Sequence[Panel]
    caption: str
    columns: int = 2
    size: tuple[float, float] = (3.7, 2.4)  # of each panel's axes, in inches


class Heading(str):
    """Within a section."""


def sections(runs: Sequence[Run]) -> dict[str, list[Any]]:
    run = runs[0]
    drawn = _drawn(run)
    found = {
        "Rates" if run.rates else "Statistics": [main_table(run)] if run.rows or run.rates else [],
        "Outputs": _outputs(run, drawn),
        "Outputs against inputs": _scatter(run, drawn),
        "Sensitivity": _sensitivity(runs[-1]),
        "Model comparison" if "weight" in run.levels else "Grid convergence": _levels(run, drawn),
        "Failed solves": _failures(run),
        "Work": _of_each(runs, _work),
        "Methods": _of_each(runs, lambda one: [paragraph(one)]),
        "Provenance": _of_each(runs, lambda one: [provenance(one)]),
    }
    return {heading: blocks for heading, own in found.items() if (blocks := list(own))}


def _of_each(runs: Sequence[Run], blocks: Any) -> Iterator[Any]:
    for heading, run in zip(("Statistics", "Sensitivity"), runs, strict=False):
        yield from [Heading(heading)] * (len(runs) > 1)
        yield from blocks(run)


def _number(value: float, digits: int = 2) -> Number:
    return Number(float(value), to_digits(float(value), digits))


def _count(value: int) -> Number:
    return Number(int(value), f"{value:,}")


def _amount(work: float) -> Number:
    return (
        _count(round(work)) if work < 1e10 and (work >= 100 or work % 1 == 0) else _number(work, 3)
    )


def _share(part: float, whole: float) -> Number:
    share = part / whole if whole else math.nan
    return Number(share, _percent(share))


def _percent(share: float) -> str:
    if math.isnan(share):
        return UNKNOWN
    return f"{share:.1%}" if share >= 0.001 or not share else f"{to_digits(100 * share, 1)}%"


def main_table(run: Run) -> Grid:
    if run.rates:
        rows = [
            (name, meaning, *map(partial(_number, digits=3), x)) for name, meaning, *x in run.rates
        ]
        note = "In powers of two per level, with a 95% interval. A dash is a rate not resolved."
        return Grid("Rates", ["Rate", "Meaning", "Value", "Low", "High"], rows, note)
    return _index_table(run) if run.indices else _statistics(run)


def _statistics(run: Run) -> Grid:
    def shown(row: Row) -> list[Any]:
        error = row.standard_error if math.isnan(row.total_error) else row.total_error
        ends = (row.values.min(), row.values.max())
        value = " to ".join(dict.fromkeys(to_error(float(x), error) for x in ends))
        errors = map(_number, (row.total_error, row.standard_error, row.bias, rmse(row)))
        return [row.output, row.label, Number(None, value), row.unit, *errors, *_judgement(row)]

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


def _drawn(run: Run) -> list[Portrait]:
    """Outputs that missed a tolerance are sure of a place."""
    missed = {row.output for row in run.rows if row.met is False}
    chosen = sorted(run.portraits, key=lambda one: one.name not in missed)[:MOST_OUTPUTS]
    return [one for one in run.portraits if one in chosen]


def _source(run: Run, count: int) -> str:
    return f"{plural(count, 'solve')} on {run.level_word} {run.solves_level}"


def _outputs(run: Run, drawn: Sequence[Portrait]) -> Iterator[Any]:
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
                f"A histogram shows {_source(run, max(counts))}. It has no error bars, "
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
            notes.append(f"The grey curves are {_source(run, min(len(one.solves), MOST_PATHS))}.")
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


def _scatter(run: Run, drawn: Sequence[Portrait]) -> Iterator[Any]:
    drawn = [one for one in drawn if len(one.solves) >= _FEWEST_SOLVES and run.inputs]
    most = 8 if 8 * len(drawn) <= _MOST_PANELS else 4
    if len(drawn) > (room := _MOST_PANELS // min(most, len(run.inputs) or 1)):
        yield f"These are the first {room} of the outputs above."
    for one in drawn[:room]:
        panels = scatter_panels(one, run.inputs, most)
        note = f"The points are {_source(run, len(one.solves))}."
        if len(panels) < len(run.inputs):
            note += (
                f" Of {len(run.inputs)} inputs, these are the ones that they follow most closely."
            )
        if "inputs" not in run.parameters and "u0" in run.inputs:
            note += " The inputs are the uniform random numbers that the model draws."
        yield Picture(f"{one.name} against the inputs", panels, note, 4, (1.6, 1.5))


def _index_table(run: Run) -> Grid:
    rows, data = [], []
    for one in run.indices:
        for index in np.argsort(-one.columns[1], kind="stable"):
            first, total, *errors = own = one.columns[:, index].tolist()
            cells = [
                cell
                for value, error in zip((first, total), errors, strict=True)
                for cell in (Number(value, to_error(value, max(error, 1e-5))), _number(error))
            ]
            names = one.output, str(one.inputs[index])
            rows.append([*names, *cells, *_judgement(one)])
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


def _judgement(one: Row | Indices) -> list[Any]:
    tolerance = UNKNOWN if math.isnan(one.tolerance) else f"{float(f'{one.tolerance:.3g}'):g}"
    met = {True: "yes", False: Alarm("NO"), None: UNKNOWN}[one.met]
    return [Number(one.tolerance, re.sub(r"e\+?(-?)0*", r"e\1", tolerance)), met]


def _sensitivity(run: Run) -> Iterator[Any]:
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
    yield _index_table(run)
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


def _level_table(run: Run, levels: Any, name: str, note: str) -> Grid:
    columns = _MODEL_COLUMNS if "weight" in levels else _LEVEL_COLUMNS
    whole = {"level": run.level_word.capitalize(), "samples": "Samples"}
    whole |= {"replicates": "Replicates"} if (levels["replicates"] > 1).any() else {}
    digits = {"mean": 5, "correlation": 5, "standard_error": 2}
    rows = [
        [_count(levels[key][row]) for key in whole]
        + [_number(levels[key][row], digits.get(key, 3)) for key in columns if key != "work"]
        + [_amount(levels["work"][row])]
        for row in range(len(levels["level"]))
    ]
    end = -1 if run.model == "table" else None  # A user's table says nothing of work.
    return Grid(name, [*whole.values(), *columns.values()][:end], [x[:end] for x in rows], note)


def _levels(run: Run, drawn: Sequence[Portrait]) -> Iterator[Any]:
    terms = "The first term is a level's own value, and each other is the correction to the last."
    if run.panels:
        yield Picture("Rates", run.panels, "Error bars are 95% intervals. P is the output.")
        yield _level_table(run, run.levels, "Levels", terms)
    if len(run.estimators) > 1:
        yield _estimators(run)
    names, chosen = {one.name for one in drawn}, dict[str, Estimator]()
    for one in sorted(
        run.estimators, key=lambda x: (len(x.levels["level"]) < 2, x.target != "mean")
    ):
        if len(one.levels["level"]) and (len(run.estimators) == 1 or one.output in names):
            chosen.setdefault(one.output, one)
    shown = [one for one in run.estimators if chosen.get(one.output) is one][: MOST_OUTPUTS // 2]
    if len(run.estimators) > 1 and any(len(one.levels["level"]) > 1 for one in shown):
        some = "each output" if len(shown) == len(run.portraits) else f"{len(shown)} of the outputs"
        yield f"The corrections below are those of one statistic of {some}."
    for one in shown:
        panels = level_panels(one.levels)
        if len(run.estimators) > 1:
            if not panels:
                continue
            yield Heading(f"{one.output}: {one.label}")
        if "weight" in one.levels:
            note = f"The last {run.level_word} is trusted. One with a weight of 0 is not used."
            yield Picture("Correlations", panels, "Between the outputs for the same inputs.")
            yield _level_table(run, one.levels, "Models", note)
            continue
        if panels:
            yield _convergence(one, panels)
        else:
            known = " Its bias comes from other samples, of corrections." * bool(one.bias > 0)
            yield f"The estimate uses level {one.levels['level'][0]} alone.{known}"
        note = terms * bool(panels) + _measure(one)
        yield _level_table(run, one.levels, "Levels", note)


def _measure(one: Estimator) -> str:
    """What the level table's means and variances are of."""
    norm = "the largest in size at any point" if one.layout.everywhere else "in the L2 norm"
    note = f" Means and variances are {norm}." * bool(one.layout.shape)
    return note + f" They are those of the influence function of the {one.label}." * (
        one.target != "mean"
    )


def _convergence(one: Estimator, panels: list[Panel]) -> Picture:
    note = "P is the output and ℓ the level. Error bars are 95% intervals for sampling."
    note = note if one.target == "mean" else note.replace("output", "influence function")
    if one.value and one.target == "mean":
        label = with_unit(one.output, one.layout.unit)
        draw = partial(level_plots.towards_estimate, table=one.levels, final=one.value, label=label)
        panels = [("Mean up to each level", draw), *panels]
        own = "extrapolated estimate" if "extrapolated" in one.details else "estimate"
        note += f" The orange line is the run's {own}, in a band of its 95% error."
    return Picture("Grid convergence", panels, note, 3, (2.35, 1.9))


def _estimators(run: Run) -> Grid:
    """A row for each statistic, or for each output where all its statistics are alike."""
    groups: dict[tuple, dict[str, list[str]]] = {}
    for one in run.estimators:
        if len(numbers := one.levels["level"].tolist()):
            span = " to ".join(map(str, dict.fromkeys((numbers[0], numbers[-1]))))
            counts = "; ".join(f"{count:,}" for count in one.levels["samples"].tolist())
            order = f"order {x:g}" if (x := one.details.get("extrapolated")) else "no"
            own = groups.setdefault((method_name(one), span, counts, order), {})
            own.setdefault(one.output, []).append(one.label)
    rows = []
    for how, by_output in groups.items():
        alike: dict[str, list[str]] = {}
        for output, labels in by_output.items():
            alike.setdefault(", ".join(labels), []).append(output)
        for text, outputs in alike.items():
            is_all = len(outputs) == len(run.portraits) > MOST_OUTPUTS
            rows.append((f"all {len(outputs)}" if is_all else ", ".join(outputs), text, *how))
    columns = ["Outputs", "Statistics", "Method", "Levels", "Samples", "Extrapolated"]
    note = "The samples that each statistic uses, from the coarsest level up."
    return Grid("Estimators", columns, rows, note)


def _failures(run: Run) -> Iterator[Any]:
    report, word = run.failures, run.level_word.capitalize()
    if not run.failed_solves:
        yield from ["No solve failed."] * bool(report)
        return
    yield f"{run.failed_solves} No error allows for the failed solves."
    if not report:
        return
    failed = sum(count for _, count, _ in report["levels"])
    rows = [(*map(_count, (k, n, bad)), _share(bad, n)) for k, bad, n in report["levels"]]
    yield Grid("Failures by level", [word, "Solves", "Failed", "Share"], rows)
    if not (solves := report["solves"]):
        return
    among = f"{len(solves):,} of the failures" if len(solves) < failed else "the failures"
    causes = Counter(one["cause"] for one in solves).most_common(_LISTED_FAILURES)
    counts = [(cause, _count(count)) for cause, count in causes]
    yield Grid("Causes", ["Cause", "Solves"], counts, f"The most common causes among {among}.")
    names = list(
        dict.fromkeys([*report["clusters"], *(x for one in solves for x in one["inputs"])])
    )
    places = {x: np.array([one["inputs"].get(x, math.nan) for one in solves]) for x in names}
    if names:
        draw = partial(failure_panel, names=names[:2], sound=run.inputs, failed=places)
        note = f"The inputs of {among}, on any level."
        if all(name in run.inputs for name in names[:2]):
            note += f" The grey points are only {_source(run, len(run.inputs[names[0]]))}."
        yield Picture("Failures", [("", draw)], note)

    yield _failed_solves(word, solves, places, among)


def _failed_solves(word: str, solves: Sequence[Any], places: dict[str, Any], among: str) -> Grid:
    def grid(names: Sequence[str], count: int, texts: Sequence[str]) -> Grid:
        rows = []
        for row, one in enumerate(solves[:count]):
            replay = ", ".join(f"{name}={value}" for name, value in one["sample"].items())
            inputs = (_number(places[name][row], 5) for name in names)
            rows.append([_count(one["level"]), *inputs, *[replay, one["cause"]][: len(texts)]])
        return Grid("Failed solves", [word, *names, *texts], rows)

    texts, can_replay = ["Arguments of pyuq.replay", "Cause"], bool(solves[0]["sample"])
    shown = grid(list(places)[:_LISTED_INPUTS], _LISTED_FAILURES, texts[:can_replay])
    note = f"The CSV file lists {among}, with {plural(len(places), 'input')} and the cause."
    return replace(shown, note=note, data=grid(list(places), len(solves), texts))


def _work(run: Run) -> Iterator[Any]:
    if run.is_analysis:
        return
    seconds = f"{to_digits(run.seconds, 3)} core-seconds"
    if run.work_unit == "seconds":
        yield f"The run's solves took {seconds}, which is its measure of work."
    else:
        yield f"The solves cost {_amount(run.work).text} in the model's units, or {seconds}."
    if "output" in run.details:
        yield "That is for the whole run, which may have answered other questions too."
    if run.solves:
        cost = run.levels.get("fine_work", run.levels["work"])
        each = dict(zip(run.levels["level"].tolist(), cost.tolist(), strict=True))
        rows = [
            (
                _count(k),
                _count(n),
                _amount(one := each.get(k, math.nan)),
                _share(n * one, run.work),
            )
            for k, n in run.solves.items()
        ]
        columns = [run.level_word.capitalize(), "Solves", "Work of one", "Share of the work"]
        note = "A correction's sample is two solves." * (
            len(rows) > 1 and "weight" not in run.levels
        )
        if run.solves.keys() - each.keys():
            note += " A dash is a level that the estimate's level table leaves out."
        yield Grid("Work by level", columns, rows, note)
    if purposes := {name: work for name, work in run.details.get("work", {}).items() if work}:
        parts = [(name, _amount(x), _share(x, run.work)) for name, x in purposes.items()]
        note = "Why the samples were taken. Those of any step may serve the estimate too."
        yield Grid("Work by purpose", ["Purpose", "Work", "Share"], parts, note)
    if "reason" in run.details:
        yield f"The planner's reason: {run.details['reason']}"
