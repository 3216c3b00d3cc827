"""Figures of measured time."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from pyuq.plots.style import GUIDE, look, panels, range_errorbar


def speed_up_figure(threads: Sequence[int], seconds: np.ndarray) -> Figure:
    """`seconds` has shape (repeats, len(threads))."""
    with panels(1, 1) as (figure, ((axes,),)):
        range_errorbar(axes, threads, seconds[:, :1] / seconds, label="median and range", **look(0))
        axes.plot(threads, threads, label="ideal", **GUIDE)
        axes.set(xlabel="threads", ylabel="speed-up", xticks=threads)
        axes.set_title(f"One thread takes {np.median(seconds[:, 0]):.2g} s")
        axes.legend()
    return figure


def generators_figure(counts: Sequence[int], timings: Mapping[str, ArrayLike]) -> Figure:
    """Each generator's seconds have shape (repeats, len(counts))."""
    with panels(1, 1) as (figure, ((axes,),)):
        for index, (name, seconds) in enumerate(timings.items()):
            range_errorbar(axes, counts, seconds, label=name, **look(index))
        axes.set(xscale="log", yscale="log", xlabel="numbers $M$", ylabel="seconds")
        axes.legend()
    return figure
