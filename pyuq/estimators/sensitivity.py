"""Sobol' indices over levels (Mycek and De Lozzo), at Sobol points."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Unpack

from pyuq.arguments import positive
from pyuq.estimators.mlmc import AdaptiveMultilevel
from pyuq.models.pick_freeze import PickFreeze
from pyuq.models.protocol import DeferredModel, Model, check_model
from pyuq.options import OfSensitivity, with_options
from pyuq.planning.budget import Budgeted
from pyuq.planning.goal import Goal
from pyuq.planning.sobol_points import SobolPoints
from pyuq.results.estimate import Estimate
from pyuq.results.sensitivity import Sensitivity
from pyuq.running.driver import drive
from pyuq.running.method import Method
from pyuq.sampling.sampler import Request, Sampler
from pyuq.sampling.tally import Accumulators
from pyuq.target import Tolerance
from pyuq.targets.indices import Indices
from pyuq.targets.view import View

_PILOT = 64  # samples, each of which is several solves


@dataclass
class OfIndices(Method[Sensitivity]):
    """Runs `inner` on the indices' influence functions, as if each were a named output."""

    inner: Method[Estimate]
    model: PickFreeze
    rmse: float

    @property
    def aim(self) -> dict[str, Any]:
        return self.inner.aim

    @property
    def settings(self) -> dict[str, Any]:
        return self.inner.settings

    @property
    def affords_dry_run(self) -> bool:
        return self.inner.affords_dry_run

    def accumulators(self, options: Mapping[str, Any]) -> Accumulators:
        return Accumulators(first=2**13)

    def view(self, model: Model, seed: int, options: Mapping[str, Any]) -> View:
        return View(model, Indices(self.model, seed), self.inner.tolerance)

    def requests(self, sampler: Sampler) -> Iterator[Request]:
        return self.inner.requests(sampler)

    def result(self, sampler: Sampler, record: dict[str, Any], stopped: str | None) -> Sensitivity:
        estimate = self.inner.result(sampler, record, stopped)
        return Sensitivity._of(estimate, list(self.model.groups), self.rmse)


@with_options
def sensitivity(
    model: Model,
    *,
    rmse: float | None = None,
    budget: float | None = None,
    groups: Mapping[str, Sequence[str]] | None = None,
    **options: Unpack[OfSensitivity],
) -> Sensitivity:
    """Estimate each input's first-order and total Sobol' index.

    For a vector or a field, each entry's indices are weighted by its variance.

    Parameters
    ----------
    rmse
        The root-mean-square error to reach in each index, bias included.
    groups
        Names for inputs that are to count as one, as `{"material": ["E", "nu"]}`. A member of
        `pyuq.inputs` always counts as one.
    pilot
        The samples to start the first level with, 64 by default.

    Examples
    --------
    >>> import pyuq, scipy.stats
    >>> inputs = {"a": scipy.stats.norm(), "b": scipy.stats.norm()}
    >>> model = pyuq.FunctionModel(lambda _, x: x @ [1, 2], inputs=inputs, work=1, max_level=0)
    >>> pyuq.sensitivity(model, rmse=0.01, seed=1).indices["total"].round(2).to_dict()
    {'a': 0.2, 'b': 0.8}
    """
    if (rmse is None) == (budget is None):
        raise ValueError("give either rmse, the error to reach, or budget, the work to spend")
    if isinstance(check_model(model), DeferredModel):
        raise ValueError(
            "an offline model's tables hold single solves, and indices need sets of them"
        )
    paired = PickFreeze(model, groups)
    inner: Method[Estimate]
    if rmse is None:
        inner = Budgeted.checked(paired, SobolPoints(options), budget, "summed", options)
    else:
        points = SobolPoints({**options, "pilot": options["pilot"] or _PILOT})
        each = Tolerance(rmse := positive("rmse", rmse), None)
        inner = AdaptiveMultilevel(Goal.checked(paired, points, each, options))
    return drive("sensitivity", paired, OfIndices(inner, paired, rmse or math.nan), options)
