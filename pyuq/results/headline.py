"""The lines that an estimate prints above its level table."""

import math
import textwrap
from typing import Any

import numpy as np

from pyuq.interface.questions import unit_of
from pyuq.stats.powers import ORDERS


def _size(bias: float) -> str:
    return "not estimated" if math.isnan(bias) else f"{bias:.2g}"


def known_error(result: Any) -> float:
    """The `rmse`, or the standard error alone if the bias was not estimated."""
    return result.standard_error if math.isnan(result.rmse) else result.rmse


def rounded(value: float, error: float) -> str:
    """`value` ± `error`, to the second digit of the error."""
    if not (0 < error < math.inf and 0 < abs(value) < math.inf):
        return f"{value:.15g} ± {error:.2g}"
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2
    return f"{value:#.{min(max(digits, 2), 17)}g} ± {error:.2g}"


def _values(result: Any) -> dict[str, str]:
    (mean, variance, error), value = result._arrays, result._known_value
    layout, target = result._layout, result._target.replace(":", " ")
    if not mean.shape:
        unit = unit_of(result._statistic, layout.unit)
        rows = {target: f"{rounded(float(value), known_error(result))} {unit}".rstrip()}
        rows.setdefault("mean", f"{mean:.6g}, with no error estimate")
        if math.isnan(variance):
            rows.setdefault("variance", "not known from these samples")
        sign = ", an unbiased figure from too few samples to show its sign" * bool(variance < 0)
        rows.setdefault("variance", f"{variance:.4g}{sign}")
        return rows
    if not layout.is_field:
        rows, tolerances = {}, result.details.get("tolerances", {})
        columns = layout.coordinates["output"], value, error, result._known_biases, variance
        for name, m, e, b, v in zip(*columns, strict=True):
            rest = (
                f"asked for {tolerances[name]:.2g}" if name in tolerances else f"variance {v:.4g}"
            )
            rows[f"{target} {name}"] = f"{rounded(m, e)} (sampling), bias {_size(b)}, {rest}"
        return rows
    size, kind = " × ".join(map(str, mean.shape)), layout.mesh.on if layout.mesh else "points"
    rows = {target: f"a field on {size} {kind}, from {value.min():.4g} to {value.max():.4g}"}
    rows.setdefault("variance", f"up to {variance.max():.4g}")
    return rows


def _errors(result: Any) -> dict[str, str]:
    details, verdict = result.details, "converged" if result.converged else "NOT converged"
    rows = {"error": f"sampling {result.standard_error:.2g}, bias {_size(result.bias)}"}
    if result._layout.everywhere:
        rows["error"] += " (the largest at any point)"
    elif result._layout.is_field:
        # The L2 norm grows with the root of the domain's size, so its unit is not the output's.
        root = math.sqrt(result._layout.weights.sum())
        rows["per point"] = (
            f"sampling {result.standard_error / root:.2g}, bias {_size(result.bias / root)} "
            "(root mean square, in the output's unit)"
        )
    if report := details.get("failures"):
        _, failed, solves = np.sum(report["levels"] or [[0, 0, 0]], axis=0)
        rows["failed"] = f"{failed:,} of {solves:,} solves"
        if failed:
            rows["failed"] += ": every statistic is over the samples that succeed"
    if "budget" in details:
        rows["budget"] = (
            f"{details['budget']:.3g}, for a total error of {result.total_error():.2g} at 95% "
            "confidence"
        )
    if "tolerances" in details:
        rows["rmse"] = f"asked for each output by itself: {verdict}"
    elif not math.isnan(result.requested_rmse):
        alone = result.converged and math.isnan(result.bias)
        reached = f"{result.standard_error:.2g} but for the bias" if alone else f"{result.rmse:.2g}"
        rows["rmse"] = f"{reached}, asked for {result.requested_rmse:.3g}: {verdict}"
    elif "tolerance" in details:
        rows["total"] = (
            f"{result.total_error(details['confidence']):.2g} at {100 * details['confidence']:g}% "
            f"confidence, asked for {details['tolerance']:.3g}: {verdict}"
        )
    return rows


def spending(result: Any) -> dict[str, str]:
    rows = {"work": f"{result.work:.3g} in {result.seconds:.3g} core-seconds"}
    if result.work_unit == "seconds":
        rows["work"] = (
            f"{result.seconds:.3g} core-seconds; sample counts depend on measured time, so runs "
            "differ"
        )
    parts = {name: work for name, work in result.details.get("work", {}).items() if work}
    if result.work and len(parts) > 1:
        rows["spent on"] = ", ".join(f"{name} {x / result.work:.0%}" for name, x in parts.items())
    return rows | ({"spare": spare_solves(result)} if result.spare_solves else {})


def spare_solves(result: Any) -> str:
    count = f"{result.spare_solves:,} more solve{'s' * (result.spare_solves > 1)}"
    return f"{count} on idle workers, not needed in the end (work {result.spare_work:.3g})"


def headline(result: Any) -> list[str]:
    """Of an `Estimate`."""
    rows, table = _values(result) | _errors(result), result._table
    if result._moments is not None and not result._layout.shape:
        for order, (value, spread) in zip(ORDERS, result._moments, strict=True):
            rows[f"moment {order}"] = rounded(value, spread)
    rows |= spending(result)
    corrections = np.array([table["mean"][1:], table["variance"][1:]])
    is_whole = result._target == "mean" and not any(table["level"][:1])
    if is_whole and corrections.size and not corrections.any() and table["variance"][0] > 0:
        rows["note"] = (
            "all levels gave the same output. If they always do, build the model with max_level=0"
        )
    if "reason" in result.details:
        indent = "\n" + " " * (4 + max(map(len, rows)))
        rows["why"] = indent.join(textwrap.wrap(result.details["reason"], 100 - len(indent)))
    width = max(map(len, rows))
    return [f"  {name:{width}}  {text}" for name, text in rows.items()]
