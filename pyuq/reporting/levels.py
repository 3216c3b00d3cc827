"""The report's section on the levels, or on the models that were compared."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from pyuq.plots import levels as level_plots
from pyuq.plots.results import level_panels
from pyuq.plots.statistics import MOST_OUTPUTS, Portrait, with_unit
from pyuq.plots.style import Panel
from pyuq.reporting.blocks import Heading, Picture, as_amount, as_count, as_number
from pyuq.reporting.methods import method_name
from pyuq.reporting.run import Estimator, Run
from pyuq.reporting.tables import Grid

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


def _level_table(run: Run, levels: Any, name: str, note: str) -> Grid:
    columns = _MODEL_COLUMNS if "weight" in levels else _LEVEL_COLUMNS
    whole = {"level": run.level_word.capitalize(), "samples": "Samples"}
    whole |= {"replicates": "Replicates"} if (levels["replicates"] > 1).any() else {}
    digits = {"mean": 5, "correlation": 5, "standard_error": 2}
    rows = [
        [as_count(levels[key][row]) for key in whole]
        + [as_number(levels[key][row], digits.get(key, 3)) for key in columns if key != "work"]
        + [as_amount(levels["work"][row])]
        for row in range(len(levels["level"]))
    ]
    end = -1 if run.model == "table" else None  # A user's table says nothing of work.
    return Grid(name, [*whole.values(), *columns.values()][:end], [x[:end] for x in rows], note)


def levels_section(run: Run, drawn: Sequence[Portrait]) -> Iterator[Any]:
    terms = (
        "The first term is a level's own value, and each later term is a correction to the level "
        "before."
    )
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
