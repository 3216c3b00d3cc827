"""What a report says, as plain data. `results/reported.py` makes it from a result."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pyuq.models.layout import Layout
from pyuq.plots.statistics import Portrait
from pyuq.plots.style import Panel
from pyuq.stats.table import Table


class Row(NamedTuple):
    """One statistic of one output. What is not known, or was not asked for, is NaN."""

    output: str
    statistic: str  # as in `target`
    label: str  # in words
    unit: str
    values: np.ndarray
    total_error: float = math.nan  # at 95% confidence
    standard_error: float = math.nan
    bias: float = math.nan
    tolerance: float = math.nan
    met: bool | None = None  # None with no tolerance, unless the run was cut short
    norm: str = ""  # of a field's errors: "largest" or "L2"


class Estimator(NamedTuple):
    """How one question was answered."""

    output: str
    target: str
    label: str
    method: str
    levels: Table
    details: Mapping[str, Any]
    layout: Layout
    bias: float
    value: tuple[float, float] | None = None  # of a scalar, and its error at 95% confidence


class Indices(NamedTuple):
    """The Sobol' indices of one output."""

    output: str
    inputs: np.ndarray
    columns: np.ndarray  # first, total, and the error of each; shape (4, inputs)
    levels: Table
    tolerance: float
    met: bool | None  # as for a `Row`
    layout: Layout | None = None  # of a series or a field,
    pointwise: np.ndarray | None = None  # and its columns in the shape (4, inputs, *layout.shape)


class Chance(NamedTuple):
    """What only a run of `probability` has. Its `Row` has the value and the errors."""

    event: str
    interval: tuple[float, float]  # at 95% confidence
    regions: Sequence[Mapping[str, Any]]  # each one's share, distance and point
    names: Sequence[str]  # of a point's values,
    leading: Sequence[int]  # of which these matter most
    importance: Sequence[tuple[str, float]]
    caveat: str
    reliability_index: float


@dataclass(frozen=True, kw_only=True)
class Run:
    """The first fields are those of a `Result`."""

    method: str
    parameters: Mapping[str, Any]
    seed: int
    work: float
    work_unit: str
    seconds: float
    warnings: Sequence[str]
    version: str
    kernels: str
    model: str  # its class, under any wrapper
    name: str  # the model's, for a title
    is_converged: bool
    levels: Table
    details: Mapping[str, Any]
    settings: Mapping[str, Any]  # that a checkpoint compares, with the call's name
    options: Mapping[str, Any]  # of the "call" and the "model", if they were recorded
    aim: Mapping[str, Any]  # its tolerance or budget
    solves: Mapping[int, int]  # on each level
    rows: Sequence[Row] = ()
    estimators: Sequence[Estimator] = ()
    portraits: Sequence[Portrait] = ()
    inputs: Mapping[str, np.ndarray] = field(default_factory=dict)  # of the portraits' solves
    solves_level: int = 0  # that those were on
    indices: Sequence[Indices] = ()
    is_fitted: bool = False  # whether those come from a surrogate, and not from sets of solves
    rates: Sequence[tuple[str, str, float, float, float]] = ()  # name, meaning, value, interval
    findings: Sequence[str] = ()  # of a screening or a probability,
    panels: Sequence[Panel] = ()  # as are these
    chance: Chance | None = None

    @property
    def level_word(self) -> str:
        """In a list of models, a level is a place in the list."""
        return "model" if "models" in self.parameters else "level"

    @property
    def is_analysis(self) -> bool:
        """Whether it read solves that existed, and made none."""
        return self.settings.get("method") == "analyze"

    @property
    def failures(self) -> Mapping[str, Any]:
        """As in a result's `details`. It is empty if the run allowed none."""
        return next((x.details["failures"] for x in self.estimators if "failures" in x.details), {})

    @property
    def failed_solves(self) -> str:
        """A sentence, if any failed."""
        _, failed, total = np.sum(self.failures.get("levels") or [[0, 0, 0]], axis=0).tolist()
        if failed:
            return f"{failed:,} of {total:,} solves failed, and the statistics are over the others."
        if share := max(self.levels.get("failed", ()), default=0):
            return (
                f"Up to {100 * share:.2g}% of a level's solves failed, and the results are over "
                "the samples whose solves all succeeded."
            )
        return ""

    @property
    def has_tolerance(self) -> bool:
        every: list[Row | Indices] = [*self.rows, *self.indices]
        return not all(math.isnan(one.tolerance) for one in every)
