"""Sobol' indices over levels (Mycek and De Lozzo), at Sobol points."""

import math
from collections.abc import Mapping, Sequence
from typing import Unpack

from pyuq.interface.arguments import positive
from pyuq.interface.options import OfSensitivity, Options, with_options
from pyuq.interface.target import Tolerance
from pyuq.models.pick_freeze import OfflinePickFreeze, PickFreeze
from pyuq.models.protocol import DeferredModel, Model, check_model
from pyuq.planning.on_levels import OnLevels
from pyuq.planning.setup import Setup
from pyuq.planning.sobol_points import SobolPoints
from pyuq.results.estimate import Estimate
from pyuq.results.sensitivity import Sensitivity
from pyuq.running.driver import drive
from pyuq.sampling.tally import Accumulators
from pyuq.targets.indices import Indices
from pyuq.targets.view import View

_PILOT = 64  # samples, each of which is several solves


class OfIndices(OnLevels):
    """Samples the indices' influence functions, as if each were a named output."""

    model: PickFreeze

    def accumulators(self, options: Options) -> Accumulators:
        return Accumulators(first=2**13)

    def begin(self, model: Model, seed: int, options: Options) -> None:
        self.view = View(model, Indices(self.model, seed))

    def presented(self, result: Estimate) -> Sensitivity:
        rmse = self.tolerance.absolutes([])[0] if self.tolerance else math.nan
        return Sensitivity._of(result, list(self.model.groups), rmse)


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
    max_failures
        The share of a level's solves that may fail; by default none. A sample is a set of solves,
        and the indices are then over the samples in which every solve succeeds.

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
    if isinstance(model, DeferredModel):
        paired: PickFreeze = OfflinePickFreeze(model, groups)
    else:
        paired = PickFreeze(check_model(model), groups)
    tolerance = None if rmse is None else Tolerance(positive("rmse", rmse), each=True)
    points = SobolPoints({**options, "pilot": options["pilot"] or (tolerance and _PILOT)})
    setup = Setup.checked(paired, points, "plain", tolerance, budget, options)
    return drive("sensitivity", paired, OfIndices(setup), options)
