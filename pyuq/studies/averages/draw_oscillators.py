"""The figures of an oscillator's paths and of repeated `cmlmc` runs, from their records."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pyuq.plots.style import COLOURS, HOLLOW, guide, log_axis, look, look_of, panels, range_errorbar

_SHOWN_PATHS = 10


def pathwise_figure(record: Mapping[str, Any]) -> Figure:
    steps, name, findings = np.array(record["steps"]), record["component"], record["findings"]
    with panels(2, 2, (4.6, 3.1)) as (figure, ((orbit, unforced), (paths, forced))):
        orbit.plot(*record["orbit"].T, linewidth=0.5)
        across, up = (f"${component}$" for component in record["plane"])
        orbit.set(xlabel=across, ylabel=up, title="(a) No noise: the orbit")

        for values, step, style in zip(record["pair"], steps[[0, -1]], ("-", "--"), strict=True):
            paths.plot(record["times"], values, style, linewidth=0.8, label=f"$h$ = {step:.3g}")
        paths.set(xlabel="$t$", ylabel=f"${name}$", title="(c) One Brownian path on two levels")
        paths.margins(y=0.2)
        paths.legend(ncols=2, loc="upper right")

        for axes, title, key in (
            (unforced, "(b) No noise, nearby starts", "unforced"),
            (forced, "(d) With noise", "forced"),
        ):
            lines = axes.plot(steps, record[key][:, :_SHOWN_PATHS], color=COLOURS[5], lw=0.7)
            lines[0].set_label(f"{len(lines)} paths")
            errors = np.median(record[key], axis=1)
            axes.plot(steps, errors, label=f"median of {record[key].shape[1]}", **look(0))
            axes.legend()
            order, low, high = findings[f"{key} order"]
            guide(axes, steps[::-1], (errors[0] / 3 * steps / steps[0])[::-1], "$h$")
            log_axis(axes, steps, "step $h$", digits=2)
            axes.set_yscale("log")
            axes.set_ylabel(rf"$|\langle {name}\rangle_h - \langle {name}\rangle_\mathrm{{ref}}|$")
            axes.set_title(f"{title}: order {order:.2f} ± {(high - low) / 2:.2f}")
    return figure


def continuation_figure(record: Mapping[str, Any], same: np.ndarray, best: np.ndarray) -> Figure:
    """`same` and `best` are plain sampling's work on the runs' finest level and on its best."""
    tolerances, work, means = record["tolerances"], record["work"], record["means"]
    with panels(1, 2, (4.6, 3.4)) as (figure, ((cost, errors),)):
        label = f"CMLMC: median and range of {len(work)}"
        range_errorbar(cost, tolerances, work, label=label, **look_of("cmlmc"))
        plain = look_of("mc") | HOLLOW
        cost.plot(tolerances, same, label="MC on its finest level, predicted", **plain)
        plain |= {"marker": "v", "linestyle": ":"}
        cost.plot(tolerances, best, label="MC on the best level, predicted", **plain)
        line = best[0] / 2.5 * (tolerances / tolerances[0]) ** -2.0
        guide(cost, tolerances[::-1], line[::-1], r"$\varepsilon^{-2}$")
        exponent = record["findings"]["cost exponent"][0]
        cost.set(yscale="log", ylabel="steps, pilot included")
        fitted = rf": $\varepsilon^{{-{exponent:.2f}}}$ over the tightest three"
        cost.set_title("(a) Cost" + ("" if np.isnan(exponent) else fitted))
        cost.margins(x=0.1)
        cost.legend()

        scaled = (means - means[:, -1].mean()) / tolerances
        errors.plot(
            np.tile(tolerances, len(means)), scaled.ravel(), ls="", alpha=0.6, **look_of("cmlmc")
        )
        errors.axhspan(-1, 1, color="0.9", zorder=0)
        errors.set(ylabel=r"error / $\varepsilon$", title="(b) Against the tightest runs' mean")
        for axes in (cost, errors):
            log_axis(axes, tolerances, r"tolerance $\varepsilon$ of the total error")
    return figure
