"""The figures of short windows and of the spring, from their records."""

from collections.abc import Mapping
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from pyuq.plots.style import (
    GUIDE,
    HOLLOW,
    interval_errorbar,
    legend_below,
    level_axis,
    log_axis,
    look,
    panels,
)

_VARIANCE = r"Var$[P_\ell - P_{\ell-1}]$"


def _saving_axis(axes: Axes) -> None:
    axes.set(yscale="log", ylabel="work of MC / work of MLMC")
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter(NullFormatter())


def windows_figure(record: Mapping[str, Any]) -> Figure:
    windows, sweeps = record["windows"], record["sweeps"]
    with panels(2, 2, (4.6, 3.1)) as (figure, ((variances, betas), (savings, biases))):
        for index, (window, sweep) in enumerate(zip(windows, sweeps, strict=True)):
            table = sweep["table"]
            share = table["variance"] / table["fine_variance"]
            variances.plot(table["level"][1:], share[1:], label=f"{window:g}", **look(index))
        variances.set(yscale="log", ylabel=rf"{_VARIANCE} / Var$[P_\ell]$")
        variances.set_title("(a) Variance decay")
        variances.legend(title="window", loc="center left", bbox_to_anchor=(1, 0.5))
        level_axis(variances)

        interval_errorbar(betas, windows, [sweep["beta"] for sweep in sweeps], **look(0))
        betas.axhline(1, label=r"$\gamma$", **GUIDE)
        lost = record["findings"]["decay lost"][0]
        title = "(b) Its rate" + (f" falls to 1 at a window of {lost:.2g}" * bool(lost > 0))
        betas.set(ylabel=r"$\beta$", title=title)
        betas.legend()

        for index, (key, label) in enumerate((("given", "is given"), ("paid", "takes a burn-in"))):
            values = [sweep[key] for sweep in sweeps]
            savings.plot(windows, values, label=f"the start {label}", **look(index))
        savings.set_title("(c) Saving on the finest level")
        _saving_axis(savings)
        savings.legend()

        interval_errorbar(biases, windows, [sweep["start_bias"] for sweep in sweeps], **look(0))
        biases.axhline(0, **GUIDE)
        biases.set(ylabel="mean less the stationary mean", title="(d) Bias from the coarse start")
        for axes in (betas, savings, biases):
            log_axis(axes, windows, "length of the window")
    return figure


def spring_figure(record: Mapping[str, Any]) -> Figure:
    with panels(1, 2, (4.6, 4.0)) as (figure, ((variances, savings),)):
        for index, sweep in enumerate(record["sweeps"]):
            (which, pulled), table = divmod(index, 2), sweep["table"]
            style = look(which) | ({} if pulled else HOLLOW)
            label = f"$T$ = {record['windows'][which]:g}, {'spring' if pulled else 'plain'}"
            rate = rf"{label}, $\beta$ = {sweep['beta'][0]:.2f}"
            variances.plot(table["level"][1:], table["variance"][1:], label=rate, **style)
            savings.plot(table["level"], sweep["savings"], label=label, **style)
        variances.set(yscale="log", ylabel=_VARIANCE, title="(a) Variance decay")
        savings.set_title("(b) Saving, from the best coarsest level")
        _saving_axis(savings)
        for axes, name in ((variances, "level"), (savings, "finest level")):
            level_axis(axes)
            axes.set_xlabel(rf"{name} $\ell$, with $h = 2^{{-\ell}}/{record['steps_per_time']}$")
            legend_below(axes)
    return figure
