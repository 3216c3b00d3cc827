"""Real errors against those that were asked for."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pyuq.plots.style import GUIDE, literal, look, panels
from pyuq.stats.rates import Z95


def ratios_and_coverage(rows: Sequence[Mapping[str, Any]]) -> Figure:
    names = list(dict.fromkeys(row["problem"] for row in rows))
    methods = list(dict.fromkeys(row["method"] for row in rows))
    with panels(1, 2, (4.6, 1.2 + 0.36 * len(names)), sharey=True) as (figure, axes):
        left, right = axes[0]
        for index, method in enumerate(methods):
            own = [row for row in rows if row["method"] == method]
            shift = 0.7 * ((index + 0.5) / len(methods) - 0.5)
            y = [names.index(row["problem"]) + shift for row in own]
            ratio, error, coverage = (
                np.array([row[key] for row in own]) for key in ("ratio", "ratio_error", "coverage")
            )
            style = {"linestyle": "", "markersize": 3, **look(index)}
            left.errorbar(ratio, y, xerr=Z95 * error, elinewidth=0.6, capsize=0, **style)
            right.plot(coverage, y, label=method, **style)
        for panel, bound in ((left, 0.4), (left, 1.1), (right, 0.95)):
            panel.axvline(bound, **GUIDE)
        left.set_yticks(range(len(names)), map(literal, names))
        left.set(xlabel="real RMSE / RMSE asked for", xlim=(0, None), ylim=(len(names) - 0.5, -0.5))
        right.set_xlabel("coverage of the stated 95% bound")
        figure.legend(loc="outside upper center", ncols=len(methods))
    return figure
