"""What each method's runs cost, against their tolerance."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, get_args

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pyuq.planning.catalogue import MethodName
from pyuq.plots.style import literal, look_of, panels, tolerance_axis
from pyuq.studies.generic.draw_rates import Run, of_runs, spaced_ticks

_LINES: list[Any] = ["-", "--", "-.", ":", (0, (6, 1.5)), (0, (3, 1, 1, 1, 1, 1))]
_MISSED: dict[str, Any] = {"marker": "x", "color": "black", "linestyle": "", "markersize": 9}


def cost_figure(groups: Mapping[str, Sequence[tuple[str, Sequence[Run]]]]) -> Figure:
    """The colour is the method. Where a panel has several cases, the line and marker are the case.

    A hollow marker is a prediction, and a cross is a run that missed its tolerance.
    """
    measures = {
        "work": r"work $\times\ \varepsilon^2$",
        "seconds": r"core-seconds $\times\ \varepsilon^2$",
    }
    every = [run for cases in groups.values() for _, runs in cases for run in runs]
    labels = list(dict.fromkeys(c[0] for cases in groups.values() if len(cases) > 1 for c in cases))
    styles = {
        label: {"linestyle": _LINES[k % len(_LINES)], "marker": look_of(label, k)["marker"]}
        for k, label in enumerate(labels)
    }
    methods = [name for name in get_args(MethodName) if any(r["method"] == name for r in every)]
    with panels(2, len(groups), (3.6 if len(groups) > 1 else 5, 3.0)) as (figure, axes):
        for column, (title, cases) in zip(axes.T, groups.items(), strict=True):
            for panel, (measure, name) in zip(column, measures.items(), strict=True):
                for (label, runs), method in product(cases, methods):
                    chosen = [run for run in runs if run["method"] == method]
                    _cost_line(panel, chosen, measure, look_of(method) | styles.get(label, {}))
                panel.set(yscale="log", ylabel=name)
                tolerances = {run["requested_rmse"] for _, runs in cases for run in runs}
                tolerance_axis(panel, spaced_ticks(tolerances))
            column[0].set_title(literal(title))
        plain: dict[str, Any] = {"marker": ""} if styles else {}
        keys = [Line2D([], [], label=_name(one), **look_of(one) | plain) for one in methods]
        keys += [Line2D([], [], color="0.2", label=literal(k), **one) for k, one in styles.items()]
        if any(run["predicted"] for run in every):
            hollow: dict[str, Any] = {"marker": "o", "markerfacecolor": "white", "linestyle": ""}
            keys.append(Line2D([], [], color="0.2", label="predicted, not run", **hollow))
        if not all(run.get("converged", True) for run in every):
            keys.append(Line2D([], [], label="missed its tolerance", **_MISSED))
        columns = min(len(keys), 3 * len(groups))
        figure.legend(handles=keys, loc="outside lower center", ncols=columns, handlelength=3)
    return figure


def _name(method: str) -> str:
    return method if method == "estimate" else method.upper()


def _cost_line(axes: Axes, runs: Sequence[Run], measure: str, style: dict[str, Any]) -> None:
    rmse, predicted = of_runs(runs, "requested_rmse"), of_runs(runs, "predicted") > 0
    cost = of_runs(runs, measure) * rmse**2
    axes.plot(rmse, cost, **style)
    hollow: dict[str, Any] = style | {"linestyle": "", "mfc": "white", "ms": 5.5}
    axes.plot(rmse[predicted], cost[predicted], **hollow)
    missed = np.array([not run.get("converged", True) for run in runs], bool)
    axes.plot(rmse[missed], cost[missed], **_MISSED)
