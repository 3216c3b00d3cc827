"""The picture of several statistics of several outputs. Each output has axes of its own."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from pyuq.interface.questions import unit_of
from pyuq.interface.target import Target
from pyuq.models.layout import Layout
from pyuq.plots.outputs import output_panel
from pyuq.plots.results import Panel
from pyuq.plots.style import literal


class Shown(NamedTuple):
    output: str
    target: Target
    layout: Layout
    value: np.ndarray
    error: np.ndarray  # at 95% confidence, bias included


def _draw(axes: Axes, one: Shown) -> None:
    label = literal(unit_of(one.target, one.layout.unit))
    output_panel(axes, one.layout, one.value, label, one.error)


def statistics_panels(shown: Sequence[Shown]) -> list[Panel]:
    fields = [one for one in shown if one.layout.is_field]
    return [(literal(f"{one.output} {one.target}"), partial(_draw, one=one)) for one in fields]
