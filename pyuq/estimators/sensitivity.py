"""Sobol' indices over levels (Mycek and De Lozzo), at Sobol points."""

from collections.abc import Mapping, Sequence
from typing import Unpack

from pyuq.interface.options import OfSensitivity, with_options
from pyuq.interface.target import Tolerance
from pyuq.models.pick_freeze import OfflinePickFreeze, PickFreeze
from pyuq.models.protocol import DeferredModel, Model, check_model
from pyuq.planning.indices import indices_method, tolerances_by_output
from pyuq.planning.setup import Setup
from pyuq.planning.sobol_points import SobolPoints
from pyuq.results.sensitivity import Sensitivity
from pyuq.running.driver import drive

_PILOT = 64  # samples, each of which is several solves


@with_options
def sensitivity(
    model: Model,
    *,
    rmse: float | Mapping[str, float] | None = None,
    budget: float | None = None,
    groups: Mapping[str, Sequence[str]] | None = None,
    **options: Unpack[OfSensitivity],
) -> Sensitivity:
    """Estimate each input's first-order and total Sobol' index.

    `result[name]` has one output's indices. A series or a field has them at each point too.

    Parameters
    ----------
    rmse
        The root-mean-square error to reach in each index, bias included, or a dict of such errors
        by output. For an `Output` it holds at every point that has an index.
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
    asked = tolerances_by_output(model, rmse)
    tolerance = Tolerance(min(asked.values()), each=True) if asked else None
    points = SobolPoints({**options, "pilot": options["pilot"] or (tolerance and _PILOT)})
    setup = Setup.checked(paired, points, "plain", tolerance, budget, options)
    return drive("sensitivity", paired, indices_method(setup, asked), options)
