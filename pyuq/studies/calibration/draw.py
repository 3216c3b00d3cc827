"""Real errors against those that were asked for, and what they cost."""

from collections.abc import Mapping, Sequence
from typing import Any, get_args

import numpy as np
from matplotlib.figure import Figure

from pyuq.planning.catalogue import MethodName
from pyuq.plots.style import GUIDE, literal, look_of, panels
from pyuq.stats.rates import Z95


def ratios_and_coverage(rows: Sequence[Mapping[str, Any]]) -> Figure:
    names = list(dict.fromkeys(row["problem"] for row in rows))
    methods, costed = get_args(MethodName), any(row["over_oracle"] > 0 for row in rows)
    with panels(1, 2 + costed, (3.4, 1.2 + 0.36 * len(names)), sharey=True) as (figure, (axes,)):
        for index, method in enumerate(methods):
            if not (own := [row for row in rows if row["method"] == method]):
                continue
            shift = 0.7 * ((index + 0.5) / len(methods) - 0.5)
            y = [names.index(row["problem"]) + shift for row in own]
            ratio, error, coverage, work = (
                np.array([row[key] for row in own])
                for key in ("ratio", "ratio_error", "coverage", "over_oracle")
            )
            style = {"linestyle": "", "markersize": 3, **look_of(method)}
            axes[0].errorbar(ratio, y, xerr=Z95 * error, elinewidth=0.6, capsize=0, **style)
            axes[1].plot(coverage, y, label=method, **style)
            if costed:
                axes[2].plot(work, y, **style)
        for panel, bound in zip(axes, (1.1, 0.9, 2), strict=False):
            panel.axvline(bound, **GUIDE)
        axes[0].set_yticks(range(len(names)), map(literal, names))
        axes[0].set(xlabel="real RMSE / asked for", xlim=(0, None), ylim=(len(names) - 0.5, -0.5))
        axes[1].set_xlabel("coverage of the stated 95% bound")
        if costed:
            axes[2].set(xlabel="work / the oracle's", xscale="log")
        figure.legend(loc="outside lower center", ncols=len(methods))
    return figure
