"""Generated models and options: each run is right within its stated error, warns, or is refused.

A failure prints its case. To run that one again, with tests/helpers on the path:

    check(draw_case(number), folder)
"""

import math
import signal
import traceback
import warnings
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pytest
from generated import SIZES, draw_case

import pyuq

# A correct error bar is left so seldom that all the checks together fail about once in 300 draws.
CONFIDENCE = 1 - 1e-6
MOST_SECONDS = 15  # of processor time for one case, of which most take under 0.2
ROUNDING = 1e-12  # relative to a value's size


@dataclass
class Outcome:
    kind: str  # "silent", "warned" or "refused"
    faults: list[str] = field(default_factory=list)
    ratio: float = math.nan  # the real error of the value over the stated one


def flat(values):
    return np.ravel(np.asarray(values, float))


def run(case, folder):
    """The result, and the warnings that the user sees."""
    files = {x: folder / f"{case.number}-{case.options[x]}" for x in files_of(case)}
    options, key = case.options | files, ("own", case.options["target"])
    if case.others:
        options |= {name: {key: options[name]} for name in options.keys() & {"rmse", "rtol"}}
        options["target"] = {"own": [case.others[0], key[1]], "other": case.others[1]}
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = case.problem.model(mixed=bool(case.others))
        result = getattr(pyuq, case.method)(model, threads=1, **options)
    if not case.others:
        return result, caught
    # Another question's warning is no excuse, so keep only this one's, without its name.
    own = result[key].warnings
    for one in caught:
        if str(one.message) in result.warnings:
            one.message = next((text for text in own if str(one.message).endswith(text)), None)
    return result[key], [one for one in caught if one.message]


def files_of(case):
    return [name for name in ("store", "checkpoint") if name in case.options]


def is_refusal(error):
    """Whether pyuq raised it on purpose, and in a sentence. NumPy raises ValueError too."""
    last = traceback.extract_tb(error.__traceback__)[-1]
    is_ours = Path(pyuq.__file__).parent in Path(last.filename).parents
    return is_ours and last.line.startswith("raise") and len(str(error).split()) >= 5


def size(result, values):
    if "output" in result.details:  # A tolerance for an `Output` holds at every point.
        return np.abs(flat(values)).max()
    return result.norm(np.reshape(values, np.shape(result.value)))


def reach(result):
    """In standard errors. It is 4.9 for many samples, and more for a few."""
    if not result.standard_error > 0:
        return 4.9
    return (result.total_error(CONFIDENCE) - np.nan_to_num(result.bias)) / result.standard_error


def compared(case, result, name, value, exact, errors):
    """Yields a name, a real error and a stated one: for a field's norm, or for each entry."""
    real = np.maximum(np.abs(flat(value) - exact) - ROUNDING * np.abs(exact), 0)
    if case.problem.is_field and not case.others:
        yield name, size(result, real), errors if np.ndim(errors) == 0 else size(result, errors)
    else:
        for index, pair in enumerate(zip(real, flat(errors), strict=True)):
            yield f"{name}[{index}]", *pair


def errors_of_the_value(case, result):
    """A result that states no bias answers for its finest level, and any other for the limit."""
    law = case.problem.law(result.levels.index[-1], limit=not math.isnan(result.bias))
    if case.problem.is_field and not case.others:
        errors = math.hypot(result.standard_error, np.nan_to_num(result.bias))
    else:
        errors = np.hypot(flat(result.pointwise_error), np.nan_to_num(flat(result.pointwise_bias)))
    return compared(case, result, "value", result.value, case.target.exact(law), errors)


def errors_of_the_law(case, result):
    """The moments and the distribution are those of the finest level."""
    law = case.problem.law(result.levels.index[-1])
    for order in (2, 3, 4) if "moments" in case.options else ():
        if found := unless_it_warns(result.central_moment, order):
            exact = law.central_moment(order)
            yield from compared(case, result, f"moment {order}", found[0], exact, found[1])
    if "bins" not in case.options:
        return
    if not case.problem.is_field:
        threshold = law.quantile(0.7)
        for name, places, exact in [
            ("quantile", np.full(3, 0.8), law.quantile(0.8)),
            ("cvar", np.full(3, 0.8), law.cvar(0.8)),
            ("exceedance", threshold, law.exceedance(threshold)),
        ]:
            pairs = zip(distributions(result), places, strict=False)
            found = [unless_it_warns(getattr(one, name), place) for one, place in pairs]
            if all(found):
                value, error = np.transpose(found)
                yield from compared(case, result, f"{name} from bins", value, exact, error)
    elif "moments" in case.options and (second := unless_it_warns(result.central_moment, 2)):
        # A field's distribution states no errors, but its variance has those of the second moment.
        # Sharing a sample between two bins adds up to a quarter of their squared spacing.
        bins = result.distribution
        weights = np.reshape(np.asarray(bins.weights), (len(bins.values), -1))
        gaps = np.asarray(bins.values)[:, None] - law.mean()
        variance = np.sum(weights * gaps**2, axis=0) - np.sum(weights * gaps, axis=0) ** 2
        error = flat(second.standard_error) + bins.spacing**2 / 4
        exact = law.central_moment(2)
        yield from compared(case, result, "variance from bins", variance, exact, error)


def unless_it_warns(statistic, argument):
    with warnings.catch_warnings(action="error", category=pyuq.StatisticsWarning):
        try:
            return statistic(argument)
        except pyuq.StatisticsWarning:
            return None


def distributions(result):
    found = result.distribution
    return list(found.values()) if isinstance(found, dict) else [found]


def meets_its_tolerance(case, result):
    """By the errors that the result states, and the tolerance as the user gave it."""
    absolute = case.options.get("rmse", case.options.get("tolerance", 0))
    relative = case.options.get("rtol", 0)
    if case.problem.shape == "named" and (relative or isinstance(absolute, dict)):
        if isinstance(absolute, dict):
            absolute = [absolute.get(name, math.inf) for name in SIZES]
        error, bias = flat(result.pointwise_error), flat(result.pointwise_bias)
        allowed = np.maximum(absolute, relative * np.abs(flat(result.value)))
    else:
        error, bias = result.standard_error, result.bias
        allowed = max(absolute, relative * size(result, result.value))
    if case.problem.finest == 0:
        bias = 0
    stated = bias + 1.959 * error if case.method == "cmlmc" else np.hypot(error, bias)
    return np.all((stated <= allowed * (1 + 1e-9)) | (allowed == math.inf))


def broken_promises(case, result, caught):
    """Those that hold whether or not the run warns."""
    options = case.options
    has_tolerance = options.keys() & {"rmse", "rtol", "tolerance"}
    if has_tolerance and result.converged and not meets_its_tolerance(case, result):
        yield f"it converged with an error of {result.rmse:.3g}, which is over the tolerance"
    said = {str(one.message) for one in caught if one.category is pyuq.StatisticsWarning}
    if not result.converged and not said:
        yield "it did not converge, and did not warn"
    if unsaid := set(result.warnings) - {str(one.message) for one in caught}:
        yield f"it lists warnings that it did not raise: {unsaid}"
    for one in caught:
        if "encountered in" in str(one.message) or not issubclass(
            one.category, pyuq.StatisticsWarning | RuntimeWarning
        ):
            yield f"a warning leaked from {one.filename}:{one.lineno}: {one.message}"
    if result.work > options.get("budget", math.inf) * (1 + ROUNDING):
        yield f"it spent {result.work:.6g}, which is over the budget"
    if result.converged and result.work > options.get("max_work", math.inf) * (1 + ROUNDING):
        yield f"it spent {result.work:.6g}, which is over max_work"
    if not len(result.levels):
        return
    probabilities = [result.value] if isinstance(options["target"], pyuq.Exceedance) else []
    for one in distributions(result) if "bins" in options else ():
        places = np.asarray(one.values)[:: max(len(one.values) // 8, 1)].tolist()
        probabilities += [one.cdf(places), one.exceedance(places).value]
    if any(((flat(one) < 0) | (flat(one) > 1)).any() for one in probabilities):
        yield "a probability is outside [0, 1]"


def same_bits(one, other):
    names = ("value", "pointwise_error", "variance", "bias", "work", "converged")
    return all(
        np.array_equal(flat(getattr(one, x)), flat(getattr(other, x)), equal_nan=True)
        for x in names
    )


def is_doubt(warning):
    """That failures cluster, or that a store was checked, is no excuse for a wrong number."""
    is_notice = str(warning.message).startswith("failures cluster")
    return warning.category is pyuq.StatisticsWarning and not is_notice


def check(case, folder):
    try:
        result, caught = run(case, folder)
    except ValueError as error:
        if is_refusal(error):
            return Outcome("refused")
        raise
    faults = list(broken_promises(case, result, caught))
    if files_of(case) and not same_bits(result, run(case, folder)[0]):
        faults.append("the second call gave other bits")
    if any(map(is_doubt, caught)):
        return Outcome("warned", faults)
    of_value = list(errors_of_the_value(case, result))
    for name, real, stated in [*of_value, *errors_of_the_law(case, result)]:
        if not real <= reach(result) * stated:
            faults.append(f"{name} is out by {real:.3g}, with a stated error of {stated:.3g}")
    ratios = [real / stated for _, real, stated in of_value if stated > 0]
    return Outcome("silent", faults, math.sqrt(np.mean(np.square(ratios or [0]))))


@contextmanager
def time_limit():
    """A limit that is given as an option would change the run's decisions."""
    earlier = signal.signal(signal.SIGVTALRM, lambda *_: pytest.fail("the run does not end"))
    signal.setitimer(signal.ITIMER_VIRTUAL, MOST_SECONDS)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, earlier)


@pytest.mark.parametrize(
    "numbers",
    [
        pytest.param(range(75), id="quick"),
        pytest.param(range(1000, 1400), id="wide", marks=pytest.mark.long),
    ],
)
def test_each_run_is_right_or_warns_or_is_refused(numbers, tmp_path):
    outcomes, report = [], []
    for case in map(draw_case, numbers):
        try:
            with time_limit():
                outcome = check(case, tmp_path)
        except (Exception, pytest.fail.Exception):
            outcome = Outcome("crashed", [traceback.format_exc(limit=-3)])
        outcomes.append(outcome)
        if outcome.faults:
            report.append("\n    ".join([str(case), *outcome.faults]))
    kinds = Counter(outcome.kind for outcome in outcomes)
    pooled = math.sqrt(np.mean([x.ratio**2 for x in outcomes if x.kind == "silent"]))
    print(f"{dict(kinds)}; real error over stated error: {pooled:.2f}")
    if report:
        pytest.fail("\n".join(report), pytrace=False)
    assert kinds["silent"] > 0.6 * len(numbers)
    assert kinds["refused"] < 0.1 * len(numbers)
    # The root mean square of n standard normal numbers has a standard deviation of 1 / √(2n).
    assert 0.3 < pooled < 1 + 3 / math.sqrt(2 * kinds["silent"])
