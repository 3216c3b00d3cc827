"""Turns a result of any kind into the plain data that its report and its picture are made from."""

import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pyuq.interface.errors import StatisticsWarning
from pyuq.models.layout import Layout
from pyuq.plots.statistics import Portrait, Shown, label_of
from pyuq.reporting.run import Estimator, Indices, Row, Run
from pyuq.results.titles import innermost, model_title
from pyuq.sampling.failures import solves_by_level
from pyuq.stats.powers import ORDERS

_SHARED = ("method", "parameters", "seed", "work", "work_unit", "seconds", "version", "kernels")


def runs_of(result: Any, sensitivity: Any) -> list[Run]:
    if sensitivity is None:
        return [_run(result)]
    if getattr(sensitivity, "method", None) != "sensitivity":
        raise ValueError(
            f"sensitivity must be a result of pyuq.sensitivity, not a {type(sensitivity).__name__}"
        )
    if result.method == "sensitivity":
        raise ValueError("a report takes one sensitivity run: write a report of each")
    ours, theirs = (innermost(one.model, one.parameters) for one in (result, sensitivity))
    for name in {**ours, **theirs}:
        is_part = name in ("groups", "level") or (
            name == "output" and name not in {*ours} & {*theirs}
        )
        if ours.get(name) != theirs.get(name) and not is_part:
            raise ValueError(
                f"the sensitivity run is of another model: its {name} is {theirs.get(name)!r}, and "
                f"not {ours.get(name)!r}. Write a report of each"
            )
    return [_run(result), _run(sensitivity)]


def _answers(result: Any) -> list[tuple[str, Any]]:
    """Each `Estimate`, with its output's name."""
    if hasattr(result, "table"):
        return [(output, one) for (output, _), one in result._answers.items()]
    return [(_output(result), result)] if hasattr(result, "pointwise_error") else []


def _output(result: Any) -> str:
    return getattr(result, "details", {}).get("output") or result.parameters.get("output", "output")


def _run(result: Any) -> Run:
    state, answers = result._state, _answers(result)
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always", StatisticsWarning)
        rows = [row for name, one in answers for row in _rows(name, one, one is result)]
    own = [str(one.message) for one in doubts if one.category is StatisticsWarning]
    run = Run(
        **{name: getattr(result, name) for name in _SHARED},
        warnings=list(dict.fromkeys([*result.warnings, *own])),
        model=result.model,
        name=model_title(result.model, result.parameters),
        is_converged=getattr(result, "converged", not state.pending),
        levels=result._table,
        details=getattr(result, "details", {}),
        settings=state.settings,
        options=result._options,
        aim=state.aim,
        solves=dict(sorted(solves_by_level(state.tallies)[1].items())),
        rows=rows,
        estimators=[_estimator(*pair) for pair in answers],
        portraits=portraits(result),
        inputs=result._solves.inputs if result._solves else {},
        solves_level=result._solves.level if result._solves else 0,
    )
    if result.method == "sensitivity":  # Its streams count sets of solves, and not solves.
        model = result.parameters["model"]
        return replace(
            run, model=model, solves={}, indices=list(_indices(result)), is_fitted=result._is_fitted
        )
    return replace(run, **result._reported()) if hasattr(result, "_reported") else run


def _indices(result: Any) -> Iterator[Indices]:
    outputs = list(result._outputs.items()) or [(_output(result), result)]
    if len(outputs) > 1 and result._columns.size:
        outputs.append(("all outputs, pooled", result))
    for name, one in outputs:
        asked = one._table, one.requested_rmse, _met(one, one.requested_rmse)
        found = Indices(name, one._names, one._columns, *asked)
        points = one._pointwise
        yield found._replace(layout=points.layout, pointwise=points.columns) if points else found


def _met(result: Any, tolerance: float) -> bool | None:
    return None if math.isnan(tolerance) and result.converged else result.converged


def _estimator(output: str, one: Any) -> Estimator:
    layout = one._layout
    value = None if layout.shape else (one.value, one.total_error())
    label = label_of(one._statistic, layout.unit)
    facts = one.method, one._table, one.details, layout, one.bias
    return Estimator(output, one._target, label, *facts, value)


def _statistics(output: str, one: Any, is_alone: bool) -> list[Shown]:
    """The target. An estimate by itself also has the mean and the deviation, with no error."""
    found = [one._shown(output, one._statistic)]
    if is_alone:
        mean, variance, _ = one._arrays
        # A multilevel variance can come out under zero where the true one is near it.
        spread = np.sqrt(np.where(variance < 0, 0 if one._layout.is_field else np.nan, variance))
        others: dict[Any, Any] = {"mean": mean, "std": spread}
        for target, value in others.items():
            if target != one._target and np.isfinite(value).any():
                found.append(Shown(output, target, one._layout, value, value * np.nan))
    if not (names := one._layout.names):
        return found
    return [
        Shown(name, x.target, Layout.scalar(), np.asarray(x.value[k]), np.asarray(x.error[k]))
        for k, name in enumerate(names)
        for x in found
    ]


def _rows(output: str, one: Any, is_alone: bool) -> Iterator[Row]:
    layout, details = one._layout, one.details
    tolerance = details.get("tolerance", one.requested_rmse)
    norm = "largest" if layout.everywhere else "L2" * bool(layout.shape)

    def judged(row: Row, tolerance: float) -> Row:
        return row._replace(tolerance=tolerance, met=_met(one, tolerance))

    whole: dict[str, Any] = {"standard_error": one.standard_error, "bias": one.bias, "norm": norm}
    whole["total_error"] = one.total_error()
    places = {name: index for index, name in enumerate(layout.names)}
    for shown in _statistics(output, one, is_alone):
        row = Row(shown.output, str(shown.target), shown.label, shown.unit, np.asarray(shown.value))
        if shown.target != one._statistic:
            yield row
        elif not places:
            largest: Any = {"total_error": float(shown.error.max())} if layout.everywhere else {}
            yield judged(row._replace(**whole | largest), tolerance)
        else:
            index = places[shown.output]
            error, bias = float(one._arrays[2][index]), float(one._known_biases[index])
            row = row._replace(total_error=float(shown.error), standard_error=error, bias=bias)
            yield judged(row, details.get("tolerances", {}).get(shown.output, math.nan))
    if places and "tolerances" not in details and not math.isnan(tolerance):
        row = Row("all outputs", one._target, label_of(one._statistic), "", np.array(math.nan))
        yield judged(row._replace(**whole), tolerance)
    if one._moments is not None and not layout.is_field and (is_alone or one._target == "mean"):
        yield from _moments(layout.names or [output], one)


def _moments(names: list[str], one: Any) -> Iterator[Row]:
    unit = one._layout.unit
    for order in ORDERS:
        values, errors = map(np.ravel, one.central_moment(order))
        power = f"({unit}){'²³⁴'[order - 2]}" * bool(unit)
        for name, value, error in zip(names, values, errors, strict=True):
            row = Row(name, f"moment:{order}", f"central moment {order}", power, np.asarray(value))
            yield row._replace(standard_error=float(error))


def portraits(result: Any) -> list[Portrait]:
    """One for each output that has an estimate."""
    statistics: dict[str, list[Shown]] = {}
    laws: dict[str, Any] = {}
    for output, one in _answers(result):
        if len(one._table["level"]):
            for shown in _statistics(output, one, one is result):
                statistics.setdefault(shown.output, []).append(shown)
            for name, law in zip(one._layout.names or [output], one._distributions, strict=False):
                if law._layout.shape == statistics[name][0].layout.shape:
                    laws.setdefault(name, (law.values, law._masses(False) / law.spacing))
    outputs: Mapping[str, np.ndarray] = result._solves.outputs if result._solves else {}
    found = []
    for name, own in statistics.items():
        key = "value" if len(statistics) == 1 and name not in outputs else name
        kept = (
            {"solves": outputs[key], "grid": result._solves.grids.get(key)}
            if key in outputs
            else {}
        )
        found.append(Portrait(own, law=laws.get(name), **kept))
    return found
