"""Sobol' indices over levels (Mycek and De Lozzo), at Sobol points."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Unpack, cast

from pyuq.accuracy import tuning
from pyuq.interface.options import OfSensitivity, Options
from pyuq.interface.target import Tolerance
from pyuq.models.given import check_model
from pyuq.models.pick_freeze import OfflinePickFreeze, OfflinePlainSamples, PickFreeze, PlainSamples
from pyuq.models.protocol import DeferredModel, Model, input_level, model_name
from pyuq.planning.fitted_indices import FromFits, NoFit
from pyuq.planning.indices import indices_method, tolerances_by_output
from pyuq.planning.setup import Setup
from pyuq.planning.sobol_points import SobolPoints
from pyuq.random import cells
from pyuq.results.checkpoint import locked
from pyuq.results.sensitivity import Sensitivity
from pyuq.running.driver import drive
from pyuq.running.entry import with_options
from pyuq.surrogates.levels import takes_surrogates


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

    `result[name]` has one output's indices. A time series or a field also has them at each point.

    It first fits a surrogate to ordinary samples, which `estimate` can reuse through a `store`. If
    the surrogate leaves too much of the variance unexplained, it continues with pick-freeze
    sampling, which takes several solves per sample.

    Parameters
    ----------
    rmse
        The root-mean-square error to reach in each index, including the bias, or a dict of such
        errors by output. For an `Output`, it holds at every point that has an index.
    groups
        Inputs to treat as one, by group name, as in `{"material": ["E", "nu"]}`. An input from
        `pyuq.inputs` is always treated as one.
    pilot
        The number of samples that the first level starts with. By default that is 256 for a
        surrogate, and 64 for pick-freeze sets.
    max_failures
        The fraction of a level's solves that may fail. By default none may. A sample is a set of
        solves, and the indices then use only the samples in which every solve succeeded.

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
    asked = tolerances_by_output(check_model(model), rmse)
    tolerance = Tolerance(min(asked.values()), each=True) if asked else None
    is_offline = isinstance(model, DeferredModel)

    def setup_of(is_fitted: bool) -> Setup:
        sets = (OfflinePickFreeze if is_offline else PickFreeze)(model, groups, is_fitted)
        pilot = tuning.SETS_PILOT if tolerance and not is_fitted else None
        points = SobolPoints({**options, "pilot": options["pilot"] or pilot})
        setup = Setup.checked(sets, points, "plain", tolerance, budget, options)
        return replace(setup, surrogates=options["surrogate"] and takes_surrogates(model))

    of_sets, after, started = setup_of(False), None, time.monotonic()
    if not options["surrogate"] and _has_checkpoint_of(PlainSamples, options):
        raise ValueError(
            "the checkpoint is from a run with a surrogate: leave out surrogate=False, or name "
            "another file"
        )
    if of_sets.surrogates and _has_all_inputs(model) and not _has_begun_sets(options):
        of_fits = setup_of(True)
        kind = OfflinePlainSamples if is_offline else PlainSamples
        plain = kind(cast(PickFreeze, of_fits.model))
        try:
            return drive("sensitivity", plain, FromFits(of_fits, asked), options)
        except NoFit as handed:
            options["seed"], after = handed.seed, handed.handover
        if seconds := options["max_seconds"]:
            options["max_seconds"] = max(seconds - (time.monotonic() - started), seconds / 100)
    return drive("sensitivity", of_sets.model, indices_method(of_sets, asked), options, after)


def _has_all_inputs(model: Model) -> bool:
    """Whether a surrogate can have some of each input's uniforms."""
    columns = model.input_columns(input_level(model)).values()
    return all(own[0] < cells.MOST_INPUTS for own in columns if len(own))


def _has_begun_sets(options: Options) -> bool:
    """Whether the checkpoint, or a store of version 0.2.0, is one of pick-freeze sampling."""
    from pyuq.storing.opening import holds_sets

    if options["store"] is not None and holds_sets(options["store"]):
        return True
    return _has_checkpoint_of(PickFreeze, options)


def _has_checkpoint_of(kind: type[Model], options: Options) -> bool:
    if options["checkpoint"] is None:
        return False
    with locked(options["checkpoint"]) as checkpoint:
        saved = checkpoint.read()
    return bool(saved and saved.model.endswith(model_name(kind)))
