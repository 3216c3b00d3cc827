"""The parallel speed-up."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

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
