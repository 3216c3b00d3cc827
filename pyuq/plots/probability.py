"""The pictures of a failure probability."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pyuq.plots.style import COLOURS, GUIDE, Panel, level_axis, literal, look
from pyuq.stats.table import Table

_MOST_INPUTS, _MOST_NUMBERED = 12, 8


def probability_panels(
    facts: Mapping[str, Any], table: Table, value: float, interval: tuple[float, float]
) -> list[Panel]:
    if not value > 0:
        return [("Solves on each level", partial(_solves, table=table))]
    panels: list[Panel] = [("Where it fails", partial(_samples, facts=facts))] * ("shown" in facts)
    panels += [
        ("Inputs that drive failure", partial(_importance, shares=facts["importance"])),
        (
            "Estimate as samples were added",
            partial(_history, history=facts["history"], value=value),
        ),
    ]
    if np.isfinite(table["fine_mean"]).sum() > 1:
        panels.append(
            ("Probability on each level", partial(_levels, table=table, interval=interval))
        )
    return panels


def _samples(axes: Axes, facts: Mapping[str, Any]) -> None:
    """The first of the shown values is the median's."""
    columns, values = facts["shown"]["columns"], np.array(facts["shown"]["values"])
    failed = np.array(facts["shown"]["failed"], bool)
    points = np.array([[one["point"][k] for one in facts["regions"]] for k in columns])
    labels = [literal(facts["names"][k]) for k in columns]
    if len(columns) == 1:
        values = np.vstack([values, np.arange(values.shape[1])])
        points, labels = np.vstack([points, 0 * points]), [*labels, "sample"]
    dots: dict[str, Any] = {"linestyle": "", "markersize": 3, "alpha": 0.7}
    axes.plot(*values[:, 1:][:, ~failed], marker="o", color="0.65", label="safe", **dots)
    axes.plot(*values[:, 1:][:, failed], marker="x", color=COLOURS[1], label="failed", **dots)
    axes.plot(*values[:, :1], "+", color="black", markersize=9, label="median")
    axes.plot(
        *points, "*", color=COLOURS[0], markersize=11, markeredgecolor="white", label="design point"
    )
    if 1 < points.shape[1] <= _MOST_NUMBERED:
        for number, place in enumerate(points.T):
            axes.annotate(str(number), place, (5, 5), textcoords="offset points", weight="bold")
    axes.set(xlabel=labels[0], ylabel=labels[1])
    axes.margins(y=0.18)
    axes.legend(loc="upper center", ncols=4, fontsize=7, columnspacing=0.6, handletextpad=0.1)


def _importance(axes: Axes, shares: Mapping[str, float]) -> None:
    pairs = sorted(shares.items(), key=lambda pair: -pair[1])
    if len(pairs) > _MOST_INPUTS:
        rest = pairs[_MOST_INPUTS - 1 :]
        pairs[_MOST_INPUTS - 1 :] = [(f"{len(rest)} others", sum(share for _, share in rest))]
    axes.barh(range(len(pairs)), [share for _, share in pairs], 0.6, color=COLOURS[0])
    axes.set_yticks(range(len(pairs)), [literal(name) for name, _ in pairs])
    axes.set(xlabel="importance", ylim=(max(len(pairs), 4) - 0.5, -0.5))
    axes.grid(False, axis="y")


def _history(axes: Axes, history: list[list[float]], value: float) -> None:
    counts, means, errors = np.array(history)
    low, high = np.maximum(means - 1.96 * errors, 0), means + 1.96 * errors
    axes.fill_between(
        counts, low, high, color=COLOURS[0], alpha=0.2, linewidth=0, label="95% for sampling"
    )
    axes.plot(counts, means, color=COLOURS[0])
    axes.axhline(value, **GUIDE)
    axes.set(xlabel="weighted samples", ylabel="probability", ylim=(0, None))
    axes.ticklabel_format(axis="y", scilimits=(-2, 3))
    axes.legend()


def _levels(axes: Axes, table: Table, interval: tuple[float, float]) -> None:
    axes.axhspan(*interval, color=COLOURS[1], alpha=0.2, linewidth=0, label="95% interval")
    axes.plot(table["level"], table["fine_mean"], **look(0))
    axes.set(ylabel="probability", ylim=(0, 1.15 * np.nanmax([*table["fine_mean"], *interval])))
    axes.ticklabel_format(axis="y", scilimits=(-2, 3))
    level_axis(axes)
    axes.legend()


def _solves(axes: Axes, table: Table) -> None:
    axes.bar(table["level"], table["samples"], 0.5, color=COLOURS[0])
    axes.set(ylabel="solves", xlabel="level", xticks=table["level"])
    axes.margins(x=0.5)
