"""The picture of a multi-fidelity plan."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pyuq.plots.style import COLOURS, literal, panels, save, styled_for
from pyuq.system.files import PathLike


def plot_allocation(
    names: Sequence[str],
    costs: np.ndarray,
    correlations: np.ndarray,
    plan: Any,  # an `Allocation`
    path: PathLike,
) -> None:
    places = np.arange(len(names))
    colours = [COLOURS[0] if samples else "0.7" for samples in plan.samples]
    counts = [f" {samples:,} samples" if samples else " left out" for samples in plan.samples]
    size = (3.9, 1.2 + 0.3 * len(names))
    with styled_for(path), panels(1, 2, size, sharey=True) as (figure, ((left, right),)):
        left.barh(places, np.abs(correlations), color=colours)
        left.set_yticks(places, [literal(name) for name in names])
        left.set(xlabel="|correlation| with the trusted model", xlim=(0, 1))
        right.bar_label(right.barh(places, plan.samples * costs / plan.work, color=colours), counts)
        right.set(xlabel="share of the cost", xlim=(0, 1.4), xticks=np.linspace(0, 1, 6))
        share = plan.variance / plan.plain_variance
        figure.suptitle(f"{share:.3g} of plain Monte Carlo's variance", fontsize=9.5)
    save(figure, path)
