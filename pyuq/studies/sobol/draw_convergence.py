"""How the errors of a field on a line fall."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pyuq.plots.style import FLOOR, guide, legend_below, log_errorbar, look_of, panels
from pyuq.stats.rates import critical_value

_QUANTITIES = ("Mean", "Variance")


def convergence_figure(record: Mapping[str, Any], slopes: Mapping[str, Sequence[float]]) -> Figure:
    counts = np.array(record["counts"])
    with panels(1, 2, (4.2, 4.6)) as (figure, (row,)):
        for which, (axes, quantity) in enumerate(zip(row, _QUANTITIES, strict=True)):
            for method, power, text in (("mc", 0.5, "1/2"), ("qmc", 1, "1")):
                sampling, total = (
                    np.array(record[method][name])[..., which] ** 2
                    for name in ("sampling", "total")
                )
                rms = np.sqrt(sampling.mean(axis=0))
                error = sampling.std(axis=0, ddof=1) / np.sqrt(len(sampling)) / (2 * rms)
                bar = critical_value(0.95, len(sampling)) * error
                label = f"{method.upper()}, sampling: slope {slopes[method][which]:.2f}"
                log_errorbar(axes, counts, rms, bar, label=label, **look_of(method))
                colour, label = look_of(method)["color"], f"{method.upper()}, total"
                axes.plot(counts, np.sqrt(total.mean(axis=0)), "--", color=colour, label=label)
                tail = counts[len(counts) // 2 :]
                line = rms[len(counts) // 2] / 2.5 * (tail / tail[0]) ** -power
                guide(axes, tail, line, f"$M^{{-{text}}}$")
            label = f"QMC unscrambled, sampling: slope {slopes['plain'][which]:.2f}"
            style = look_of("qmc") | {"linestyle": ":", "markerfacecolor": "white"}
            axes.plot(counts, np.array(record["plain"]["sampling"])[:, which], label=label, **style)
            axes.axhline(record["grid"][which], label="grid alone", **FLOOR)
            axes.set(xscale="log", yscale="log", xlabel="samples $M$", ylabel="$L^1$ error")
            axes.set_title(f"{quantity}, on {len(record['x'])} cells")
            axes.margins(x=0.13)
            legend_below(axes, columns=1)
    return figure
