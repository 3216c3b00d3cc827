"""What each method's runs cost, against their tolerance."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from pyuq.plots.style import literal, look, panels, tolerance_axis
from pyuq.studies.generic.draw_rates import Run, of_runs

_LINES: dict[str, Any] = {
    "mlmc": "-",
    "mc": "--",
    "mlqmc": "-.",
    "qmc": ":",
    "cmlmc": (0, (6, 1.5)),
    "estimate": (0, (3, 1, 1, 1, 1, 1)),
}


def cost_figure(groups: Mapping[str, Sequence[tuple[str, Sequence[Run]]]]) -> Figure:
    """The line is the method, and so is the colour unless a panel has several cases.

    A hollow marker is a prediction.
    """
    by_case = any(len(cases) > 1 for cases in groups.values())
    measures = {
        "work": r"work $\times\ \varepsilon^2$",
        "seconds": r"core-seconds $\times\ \varepsilon^2$",
    }
    every = [run for cases in groups.values() for _, runs in cases for run in runs]
    with panels(2, len(groups), (3.6 if len(groups) > 1 else 5, 3.0)) as (figure, axes):
        for column, (title, cases) in zip(axes.T, groups.items(), strict=True):
            for panel, (measure, name) in zip(column, measures.items(), strict=True):
                for index, (_, runs) in enumerate(cases):
                    _cost_lines(panel, runs, measure, index if by_case else None)
                panel.set(yscale="log", ylabel=name)
                tolerance_axis(panel, sorted({r["requested_rmse"] for _, rs in cases for r in rs}))
            column[0].set_title(literal(title))
            if len(cases) > 1:
                keys = [Line2D([], [], label=literal(c[0]), **look(i)) for i, c in enumerate(cases)]
                column[0].legend(handles=keys)
        keys = [
            Line2D(
                [], [], ls=line, label=_name(method), **({"color": "0.2"} if by_case else look(i))
            )
            for i, (method, line) in enumerate(_LINES.items())
            if any(run["method"] == method for run in every)
        ]
        if any(run["predicted"] for run in every):
            hollow: dict[str, Any] = {"marker": "o", "markerfacecolor": "white", "linestyle": ""}
            keys.append(Line2D([], [], color="0.2", label="predicted, not run", **hollow))
        figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), handlelength=3)
    return figure


def _name(method: str) -> str:
    return method if method == "estimate" else method.upper()


def _cost_lines(axes: Axes, runs: Sequence[Run], measure: str, case: int | None) -> None:
    for index, (method, line) in enumerate(_LINES.items()):
        style = look(index if case is None else case)
        chosen = [run for run in runs if run["method"] == method]
        rmse, predicted = of_runs(chosen, "requested_rmse"), of_runs(chosen, "predicted") > 0
        cost = of_runs(chosen, measure) * rmse**2
        axes.plot(rmse, cost, linestyle=line, **style)
        axes.plot(rmse[predicted], cost[predicted], ls="", mfc="white", ms=5.5, **style)
