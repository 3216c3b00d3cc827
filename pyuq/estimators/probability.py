"""A small probability of failure, by importance sampling with selective refinement."""

from collections.abc import Mapping
from typing import Unpack

from pyuq.interface.arguments import positive, whole
from pyuq.interface.errors import SampleError
from pyuq.interface.options import Limited
from pyuq.interface.target import tolerance_of
from pyuq.models.given import check_model
from pyuq.models.protocol import Model
from pyuq.models.traits import Feature
from pyuq.planning.stopping import Stop
from pyuq.reliability import tuning
from pyuq.reliability.course import Space
from pyuq.reliability.event import Event
from pyuq.reliability.planner import PlacedPoints, ProbabilityPlanner
from pyuq.results.probability import Probability
from pyuq.running.driver import drive
from pyuq.running.entry import with_options
from pyuq.sampling.limits import check_level


@with_options
def probability(
    model: Model,
    *,
    above: float | Mapping[str, float] | None = None,
    below: float | Mapping[str, float] | None = None,
    rtol: float | None = None,
    rmse: float | None = None,
    budget: float | None = None,
    crash_is_failure: bool = False,
    pilot: int | None = None,
    min_level: int = 0,
    max_level: int | None = None,
    **options: Unpack[Limited],
) -> Probability:
    """Estimate the probability that an output passes a threshold, however rarely it does.

    It searches the cheap levels for the regions of the inputs where that happens, and checks finer
    levels for others. It then draws fresh, weighted samples in those regions, and solves each on a
    finer level only while it could still cross the threshold. The stated error includes the bias.
    A region that no sample reaches cannot be ruled out.

    Parameters
    ----------
    above, below
        The threshold that the output is strictly above, or below, when the model fails.
        For a model with several outputs, a dict such as `{"stress": 250}`. With several entries, or
        with both arguments, it fails if any of them holds. A series or a field fails at any point.
    rtol, rmse
        The root-mean-square error to reach, bias included: as a share of the probability, such as
        0.1, or as a probability. With both, the looser holds.
    budget
        In place of a tolerance: the work to spend, the search included.
    crash_is_failure
        Whether a solve that raises, or gives no finite output, counts as a failure. By default it
        ends the run with a `SampleError`.
    pilot
        The points in each sweep for failure regions, 128 by default. Raise it to look harder.
    min_level
        The coarsest level to use. Raise it if level 0 says little about the finer ones.

    Examples
    --------
    >>> import pyuq, scipy.stats
    >>> inputs = {"load": scipy.stats.norm(10, 1.2), "strength": scipy.stats.norm(19, 1.6)}
    >>> model = pyuq.FunctionModel(lambda _, x: x @ [-1, 1], inputs=inputs, work=1, max_level=0)
    >>> result = pyuq.probability(model, below=0, rtol=0.05, seed=1)
    >>> round(result.reliability_index, 1), result.design_points.round().to_dict("records")
    (4.5, [{'load': 13.0, 'strength': 13.0}])
    """
    event = Event.checked(check_model(model), above, below)
    if (rtol is None is rmse) == (budget is None):
        raise ValueError(
            "give either rtol, the relative error to reach, or budget, the work to spend"
        )
    if not isinstance(crash_is_failure, bool):
        raise ValueError(f"crash_is_failure must be True or False, not {crash_is_failure!r}")
    first = check_level(model, "min_level", min_level)
    last = (
        model.finest_level
        if max_level is None
        else check_level(model, "max_level", max_level, first)
    )
    model.traits.require(Feature.SAMPLES, "probability cannot choose its inputs")
    if last > first:
        model.traits.require(Feature.APART, "use estimate with target=pyuq.Exceedance(t)")
    if not model.input_count(first):
        raise ValueError(
            f"this {type(model).__name__} draws its own noise, so probability cannot choose its "
            "inputs. Give the noise as an input, such as pyuq.inputs.BrownianPath, or use estimate "
            "with target=pyuq.Exceedance(t)"
        )
    rtol, rmse = (
        None if x is None else positive(k, x) for k, x in {"rtol": rtol, "rmse": rmse}.items()
    )
    if rtol and rtol >= 1:
        raise ValueError(f"rtol must be under 1, not {rtol:g}: an error of 10% is rtol=0.1")
    tolerance = tolerance_of("rmse", rmse, rtol)
    settings = {**options, "pilot": pilot, "min_level": first, "max_level": max_level}
    stop = Stop.of(model, tolerance, budget, settings)
    base = tuning.SWEEP if pilot is None else whole("pilot", pilot, 16, 2**16)
    planner = ProbabilityPlanner(
        model, PlacedPoints(), stop, Space(model, first, last), event, base, crash_is_failure
    )
    try:
        return drive(
            "probability",
            model,
            planner,
            settings | {"max_failures": 1.0 if crash_is_failure else None},
        )
    except SampleError as error:
        error.advice = "To count such a solve as a failure, give crash_is_failure=True"
        raise
