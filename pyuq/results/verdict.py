"""The last word on every estimate: whether it met its tolerance, and what it may not claim.

Only this module sets `converged`. It does so from the errors that the result states and the
tolerance that the user gave, whatever the method believed.
"""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from pyuq.accuracy import tuning
from pyuq.interface.target import Exceedance, Tolerance
from pyuq.results.estimate import Estimate
from pyuq.results.probability import Probability
from pyuq.sampling.failures import solves_by_level
from pyuq.sampling.sampler import Sampler
from pyuq.stats.rates import UNSEEN


def judged(
    estimate: Estimate, sampler: Sampler, tolerance: Tolerance | None, stopped: str | None
) -> Estimate:
    """`stopped` says why the run ended early. Its checks are then unfinished, so it has failed."""
    estimate, doubts = _without_false_certainty(estimate)
    failure = stopped or _too_many_failures(sampler)
    if missed := _missed_rare_value(estimate, sampler):
        doubts.insert(0, missed)
    else:
        doubts += _missed_by_the_laws(estimate, sampler.model.traits.rarest)
    if tolerance is None:
        warnings = (*filter(None, [failure]), *doubts, *estimate.warnings)
        return replace(estimate, converged=not failure, warnings=warnings)

    allowed, details = allowed_errors(estimate, tolerance), dict(estimate.details)
    failure = failure or missed or shortfall(estimate, tolerance)
    if tolerance.each and (names := estimate._layout.names):
        pairs = zip(names, allowed, strict=True)
        details["tolerances"] = {name: one for name, one in pairs if one < math.inf}
    requested = math.hypot(*allowed)
    if tolerance.confidence:
        details |= {"tolerance": requested, "confidence": tolerance.confidence}
        requested = math.nan
    if failure:
        said = "was the same in all"  # by a search that found nothing, with more detail
        doubts = [one for one in doubts if one != failure and not (said in one and said in failure)]
        doubts.insert(0, f"{tolerance} was not met: {failure}{_if_too_rare(estimate, sampler)}")
    return replace(
        estimate,
        converged=not failure,
        requested_rmse=requested,
        details=details,
        warnings=(*doubts, *estimate.warnings),
    )


def probability_call(threshold: float, is_below: bool) -> str:
    side = "below" if is_below else "above"
    return (
        f"pyuq.probability(model, {side}={threshold:.12g}, rtol=0.1), or the command `pyuq "
        "probability`, takes about a thousand solves for such an event"
    )


def _if_too_rare(estimate: Estimate, sampler: Sampler) -> str:
    target = estimate._statistic
    if not isinstance(target, Exceedance) or estimate._layout.shape:
        return ""
    value = float(estimate._known_value)
    if not (min(value, 1 - value) < 1e-3 and sampler.model.input_count(0)):
        return ""
    return f". The event is rare: {probability_call(target.threshold, value > 0.5)}"


def judged_probability(
    result: Probability, tolerance: Tolerance | None, stopped: str | None
) -> Probability:
    """As `judged`. A search that a limit has cut short may have missed a region, so it fails."""
    failure, allowed = stopped, math.nan
    if gaps := result._facts.get("gaps"):
        unfinished = f"the work ran out before the search could {', or '.join(gaps)}"
        failure = (
            f"{failure}, and {unfinished}"
            if failure
            else f"{unfinished}, so a region may be missing"
        )
    doubts = ["no two levels were compared, so the bias is unknown"] * (
        math.isnan(result.bias) and result.value > 0
    )
    if tolerance:
        (allowed,) = tolerance.allowed([], [result.value])
        if not result.rmse <= allowed:
            missed = (
                f"the error is {result.rmse:.2g}, and the tolerance allows at most {allowed:.2g}"
            )
            failure = failure or (doubts.pop() if doubts else missed)
        failure = failure and f"{tolerance} was not met: {failure}"
    warnings = (*filter(None, [failure]), *doubts, *result.warnings)
    return replace(result, converged=not failure, requested_rmse=allowed, warnings=warnings)


def allowed_errors(estimate: Estimate, tolerance: Tolerance) -> list[float]:
    """For each named output, or else one for the norm."""
    layout, value = estimate._layout, estimate._known_value
    return tolerance.allowed(layout.names, value.tolist() if layout.names else [layout.norm(value)])


def shortfall(estimate: Estimate, tolerance: Tolerance) -> str | None:
    """How the stated error misses the tolerance, or None if it meets it."""
    names = estimate._layout.names if tolerance.each else []
    errors = estimate._arrays[2] if names else np.array([estimate.standard_error])
    biases = (estimate._known_biases if names else estimate.bias) if tolerance.includes_bias else 0
    if tolerance.confidence:
        stated = biases + estimate._reach(tolerance.confidence) * errors
    else:
        stated = np.hypot(errors, biases)
    allowed = allowed_errors(estimate, tolerance)
    for name, error, most in zip(names or [""], stated.tolist(), allowed, strict=True):
        subject = f"the error of {name}" if name else "the error"
        if math.isnan(error) and most != math.inf:
            return f"{subject} is unknown"
        if error > most:
            return f"{subject} is {error:.2g}, and the tolerance allows at most {most:.2g}"
    return None


def _without_false_certainty(estimate: Estimate) -> tuple[Estimate, list[str]]:
    """Keeps a probability in [0, 1], and takes away an error of zero that nothing shows."""
    if not len(samples := estimate._table["samples"]):
        return estimate, []
    layout, arrays, value, doubts = estimate._layout, estimate._arrays.copy(), estimate._value, []
    count = f"{samples.sum():,} samples"
    if value is not None and estimate._target.startswith("exceedance"):
        value = np.clip(value, 0, 1)
        arrays[2] = np.maximum(arrays[2], UNSEEN / samples.max())
        error = estimate.standard_error or layout.norm(arrays[2])
        estimate = replace(estimate, _value=value, _arrays=arrays, standard_error=error)
        if not (estimate._table["variance"].any() or "surrogate" in estimate.details):
            bound = estimate._reach(0.95) * arrays[2].max()
            doubts.append(
                f"all {count} fell on one side of the threshold, so they only show that the other "
                f"side has a probability under {min(bound, 1):.2g}"
            )
        return estimate, doubts

    # A field may be exact at some points, as on a boundary, if it varies at others.
    if not estimate.standard_error and not estimate.bias > 0 and not (arrays[1] > 0).any():
        arrays[2] = math.nan
        doubts.append(f"the output was the same in all {count}, so its error is unknown")
        return replace(estimate, _arrays=arrays, standard_error=math.nan), doubts
    unvaried = (arrays[1] == 0) & (arrays[2] == 0) & ~(estimate._known_biases > 0)
    if layout.names and estimate.method != "sensitivity" and unvaried.any():
        arrays[2, unvaried] = math.nan
        names = ", ".join(np.compress(unvaried, layout.names))
        doubts.append(f"{names} had one value in all {count}, so no error is stated for it")
    return replace(estimate, _arrays=arrays), doubts


def _missed_rare_value(estimate: Estimate, sampler: Sampler) -> str | None:
    counts = Counter[int]()
    for stream, tally in sampler.tallies.items():
        counts[stream.level] += tally.count
    samples, chance = max(counts.values(), default=0), sampler.model.traits.rarest
    if "correlation" in estimate._table:  # Of several models, the trusted one must meet the value.
        samples = int(estimate._table["samples"][-1])
    if not _may_miss(samples, chance):
        return None
    needed = math.ceil(tuning.SIGHTINGS / chance)
    return (
        f"an input has a value of probability {chance:.2g}, which {samples:,} samples may have "
        f"missed. Give pilot={needed} or a budget for that many samples, or estimate the mean for "
        "that value in a run of its own"
    )


def _missed_by_the_laws(estimate: Estimate, chance: float) -> list[str]:
    """A run may look for a rare value on levels that its result leaves out."""
    samples = max(estimate._table["samples"], default=0)
    has_laws = estimate._moments is not None or estimate._distributions
    if not (has_laws and _may_miss(samples, chance)):
        return []
    return [
        f"an input has a value of probability {chance:.2g}, which the {samples:,} samples of the "
        "distribution and the moments may have missed. Tighten the tolerance, or give sample counts"
    ]


def _may_miss(samples: int, chance: float) -> bool:
    """A value that the usual pilot would meet is in doubt only if it is quite likely unseen."""
    expected = tuning.SIGHTINGS / 2 if chance < 1 / 100 else 2 if chance < 1 / 5 else 0
    return samples * chance < expected


def _too_many_failures(sampler: Sampler) -> str | None:
    if not sampler.max_failures:
        return None
    failed, solves = (counts.total() for counts in solves_by_level(sampler.tallies))
    if failed <= sampler.max_failures * solves:
        return None
    return (
        f"{failed:,} of {solves:,} solves failed, which is more than "
        f"max_failures={sampler.max_failures:g} allows"
    )
