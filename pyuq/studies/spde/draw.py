"""The parallel speed-up."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from pyuq.plots.style import GUIDE, look_of, panels, range_errorbar


def speed_up_figure(threads: Sequence[int], cores: int, seconds: np.ndarray) -> Figure:
    """`seconds` has shape (repeats, len(threads))."""
    with panels(1, 1, (4.6, 3.2)) as (figure, ((axes,),)):
        range_errorbar(
            axes, threads, seconds[:, :1] / seconds, label="median and range", **look_of("mlmc")
        )
        axes.plot(threads, np.minimum(threads, cores), label=f"ideal on {cores} cores", **GUIDE)
        axes.set(xlabel="threads", ylabel="speed-up", xticks=threads)
        axes.set_title(f"One thread takes {np.median(seconds[:, 0]):.2g} s")
        axes.legend()
    return figure
