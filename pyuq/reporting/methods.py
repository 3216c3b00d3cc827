"""The words of a report: its verdict and its methods paragraph, from what the run recorded."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from pyuq.plots.statistics import MOST_OUTPUTS
from pyuq.reporting.run import Chance, Estimator, Run

_PAPERS = {
    "Giles": "Multilevel Monte Carlo methods",
    "Joe and Kuo": "Constructing Sobol sequences with better two-dimensional projections",
    "Li and Ware": "A weighted multilevel Monte Carlo method",
    "Collier, Haji-Ali, Nobile, von Schwerin and Tempone": (
        "A continuation multilevel Monte Carlo algorithm"
    ),
    "Ayoul-Guilmard et al.": "Report on MLMC for Time Dependent Problems",
    "Schaden and Ullmann": "On multilevel best linear unbiased estimators",
    "El Amri, Mycek, Ricci and De Lozzo": "Multilevel Surrogate-based Control Variates",
    "Jansen": "Analysis of variance designs for model output",
    "Mycek and De Lozzo": (
        "Multilevel Monte Carlo covariance estimation for the computation of Sobol' indices"
    ),
    "Hasofer and Lind": "Exact and invariant second-moment code format",
    "Elfverson, Hellman and Målqvist": (
        "A multilevel Monte Carlo method for computing failure probabilities"
    ),
    "Lye": "Multilevel Monte-Carlo for Measure Valued Solutions",
    "Krumscheid, Nobile and Pisaroni": (
        "Quantifying uncertain system outputs via the multilevel Monte Carlo method"
    ),
    "Hu, Jin, Li and Zhang": (
        "On Multilevel Monte Carlo Methods for Deterministic and Uncertain Hyperbolic Systems"
    ),
}
_NAMED_METHODS = {
    "cmlmc": "continuation multilevel Monte Carlo",
    "mfmc": "multi-fidelity Monte Carlo",
    "mlblue": "the multilevel best linear unbiased estimator",
}
_SOURCES = {
    "cmlmc": "Collier, Haji-Ali, Nobile, von Schwerin and Tempone",
    "mfmc": "Ayoul-Guilmard et al.",
    "mlblue": "Schaden and Ullmann",
}
_NO_BIAS = "The discretisation error (bias) was not estimated, so it is not in any error stated."
_EXACT = "No discretisation error (bias) is stated: the model's level 0 was taken to be exact."
_NOT_COVERED = "No error covers a mistake in the model or in the inputs' distributions."


def _cited(authors: str) -> str:
    return f"{authors}, “{_PAPERS[authors]}”"


def listed(items: Iterable[Any]) -> str:
    *most, last = map(str, items)
    return f"{', '.join(most)} and {last}" if most else last


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def verdict(run: Run) -> tuple[str, str, str]:
    """A tone for the box at the top of the page, its first words, and the rest."""
    if run.rates and run.is_converged:
        return "", "A screening.", " ".join(run.findings)
    if run.chance:
        return _of_chance(run, run.chance)
    subject = (
        "The sensitivity run" if run.indices else "The analysis" if run.is_analysis else "The run"
    )
    if not len(run.levels["level"]):
        return "bad", "NOT FINISHED.", f"{subject} has too few samples to estimate anything."
    if not (run.is_converged or run.has_tolerance):
        return "bad", "NOT FINISHED.", f"{subject} stopped early or failed. See the warnings."
    if not run.is_converged:
        missed = sum(row.met is False for row in run.rows)
        count = f" for {missed} of {len(run.rows)} statistics" * (len(run.estimators) > 1)
        rest = "The numbers are what its samples show so far. See the warnings."
        return "bad", "NOT CONVERGED.", f"{subject} did not meet its tolerance{count}. {rest}"
    caveat = f" {run.failed_solves}".rstrip() + " Read the warnings too." * bool(run.warnings)
    if any(math.isnan(one.bias) for one in run.estimators):
        some = "The" if all(math.isnan(one.bias) for one in run.estimators) else "For some, the"
        caveat = f" {some} bias was not estimated, and is not in the errors.{caveat}"
    if not run.has_tolerance:
        return "", "No tolerance was asked for.", f"{subject} states the errors it reached.{caveat}"
    free = sum(row.met is None and not math.isnan(row.standard_error) for row in run.rows)
    if free and len(run.estimators) > 1:
        caveat = f" {free} of the {len(run.rows)} have no tolerance.{caveat}"
    own = "indices" if run.indices else "statistics"  # They may be only some of the run's.
    return "good", "Converged.", f"The {own} on this page met their tolerances.{caveat}"


def _of_chance(run: Run, chance: Chance) -> tuple[str, str, str]:
    rest = f"{run.findings[0]}. {chance.caveat}"
    if not run.is_converged:
        lead = "NOT CONVERGED." if run.has_tolerance else "NOT FINISHED."
        return "bad", lead, f"{rest} See the warnings."
    rest += " Read the warnings too." * bool(run.warnings)
    return (
        ("good", "Converged.", rest)
        if run.has_tolerance
        else ("", "No tolerance was asked for.", rest)
    )


def is_sobol(levels: Any) -> bool:
    return bool((levels["replicates"] > 1).any())


def method_name(one: Estimator) -> str:
    """By what it used in the end: a multilevel method may end with one level."""
    several, quasi = len(one.levels["level"]) > 1, is_sobol(one.levels)
    plain = "multilevel " * several + "quasi-" * quasi + "Monte Carlo"
    return _NAMED_METHODS.get(one.method, plain)


def _counts(levels: Any, word: str = "level") -> str:
    numbers, samples = levels["level"].tolist(), [f"{n:,}" for n in levels["samples"].tolist()]
    if len(set(samples)) == 1 < len(numbers):
        return f"{samples[0]} samples on each of {word}s {listed(numbers)}"
    each = (f"{count} on {word} {k}" for k, count in zip(numbers, samples, strict=True))
    return listed(each).replace(" on ", " samples on ", 1)


def paragraph(run: Run) -> str:
    start = f"This run used pyuq {run.version} with the seed {run.seed}."
    if run.is_analysis:
        start = f"This analysis used pyuq {run.version} on solves that existed, and made no others."
    if not len(run.levels["level"]) or (run.chance and "samples" not in run.details):
        return f"{start} It was saved before it had the samples for an estimate."
    own = _screening if run.rates else _sensitivity if run.indices else _estimates
    return " ".join(filter(None, [start, *(_probability if run.chance else own)(run)]))


def _probability(run: Run) -> Iterator[str]:
    assert run.chance
    details, (row,) = run.details, run.rows
    sweeps = listed(f"{count:,} on level {level}" for level, count in details["sweeps"])
    yield (
        f"It estimated the probability that {run.chance.event}. Failure regions were sought at "
        f"widely spread points, {sweeps}."
    )
    if details.get("design_points"):
        yield f"Each was followed to its most likely point ({_cited('Hasofer and Lind')})."
    samples = f"{details['samples']:,} fresh, independent samples"
    if details.get("plain"):
        yield f"Of {samples} from the inputs' own laws, {details['failures']:,} failed."
    else:
        yield (
            f"The estimate is the weighted mean of {samples}, of which {details['failures']:,} "
            "failed. Their density was fixed before they were drawn (importance sampling)."
        )
    if len(run.solves) > 1:
        yield (
            "A sample was solved on a finer level only while the measured differences between "
            f"levels could still take it across the threshold "
            f"({_cited('Elfverson, Hellman and Målqvist')})."
        )
    if "crashes" in details:
        yield f"A solve that crashed counted as a failure, and {details['crashes']:,} did."
    yield _aim(run)
    if not details["failures"]:
        yield "Since none failed, the result is an upper bound, at 95% confidence."
    elif math.isnan(row.bias):
        yield _NO_BIAS
    elif len(run.solves) == 1:
        yield _EXACT
    else:
        yield (
            "The 95% interval includes the bias, which was estimated from how the differences "
            "between levels fall near the threshold, and holds if they go on falling."
        )
    yield run.chance.caveat
    yield _NOT_COVERED


def _screening(run: Run) -> Iterator[str]:
    yield (
        f"It screened the model with {_counts(run.levels)}, at random inputs. Above level 0 a "
        "sample is a correction: the difference between two levels' outputs for the same input. "
        "The rates are in powers of two per level, and are fitted to the finest levels that "
        f"resolve them. The regimes and the costs follow {_cited('Hu, Jin, Li and Zhang')}."
    )


def _sensitivity(run: Run) -> Iterator[str]:
    levels = run.levels
    if run.is_fitted:
        yield (
            "It estimated first-order and total Sobol' indices from sparse orthonormal polynomials "
            "that were fitted to ordinary samples. Each fit was corrected by samples that it had "
            "not seen, and the variance that it leaves was added to the errors."
        )
    else:
        yield (
            "It estimated first-order and total Sobol' indices from pick-freeze samples, each of "
            "which solves the model at two independent points, and once more for each input or "
            f"group ({_cited('Jansen')})."
        )
    sampled = [one for one in run.indices if len(one.levels["level"])]
    tables = [one.levels for one in sampled] or [levels]
    if len(counts := set(map(_counts, tables))) == 1:
        yield f"The indices in the table rest on {counts.pop()}."
    else:
        each = [f"for {one.output}, {_counts(one.levels)}" for one in sampled]
        each[MOST_OUTPUTS:] = ["and so on"] * (len(each) > MOST_OUTPUTS)
        yield f"The indices in the table rest on these samples: {'; '.join(each)}."
    if any(len(one["level"]) > 1 for one in tables):
        yield f"Finer levels enter as corrections ({_cited('Mycek and De Lozzo')})."
    if not run.is_analysis or is_sobol(tables[0]):
        yield _points(run, tables)
    if not run.is_fitted and run.options.get("call", {}).get("surrogate", True):
        yield "Where it helped, a polynomial fitted to the first level served as a control variate."
    yield from [] if run.is_analysis else [_aim(run)]
    yield "Each error is a root-mean-square error, with the bias if corrections were sampled."
    yield run.failed_solves


def _points(run: Run, tables: Sequence[Any]) -> str:
    counts = sorted({int(count) for one in tables for count in one["replicates"]})
    if counts[-1] == 1:
        return "The inputs were drawn independently at random."
    many = f"{counts[0]} to {counts[-1]}" if len(counts) > 1 else str(counts[0])
    is_own = "inputs" in run.parameters.get("a", run.parameters)  # "a" is half of a difference.
    subject = "The inputs" if is_own else "The inputs, or the leading sums of any white noise,"
    return (
        f"{subject} came from Sobol points ({_cited('Joe and Kuo')}) with Owen's nested "
        f"scrambling, in {many} independent replicates on a level. The sampling error comes from "
        "the spread between the replicates."
    )


def _estimates(run: Run) -> Iterator[str]:
    every = [one for one in run.estimators if len(one.levels["level"])]
    if not every:
        yield "It was saved before it had the samples for an estimate."
        return
    yield from _sampling(run, every)
    if run.model == "difference":
        yield "Each solve ran the models a and b on the same inputs, and its output is a − b."
    if not run.is_analysis or is_sobol(every[0].levels):
        yield _points(run, [one.levels for one in every])
    else:
        yield "The errors are those of inputs that were drawn at random."
    yield from _adjustments(run, every)
    yield from (f"{text[0].upper()}{text[1:]}." for text in run.details.get("assumptions", ()))
    yield from [] if run.is_analysis else [_aim(run)]
    yield from _errors(run, every)
    yield run.failed_solves


def _sampling(run: Run, every: Sequence[Estimator]) -> Iterator[str]:
    first, word = every[0], run.level_word
    if len(run.estimators) > 1:
        outputs = plural(len({one.output for one in every}), "output")
        names = listed(dict.fromkeys(map(method_name, every)))
        yield (
            f"It estimated {len(every)} statistics of {outputs} from one set of solves, by "
            f"{names}. The table under “Grid convergence” gives the levels and samples of each. "
            "Since they share solves, their errors are not independent."
        )
    else:
        source = f" ({_cited(_SOURCES[first.method])})" if first.method in _SOURCES else ""
        yield (
            f"It estimated the {first.label} by {method_name(first)}{source}, from "
            f"{_counts(first.levels, word)}."
        )
    if "weight" in first.levels:
        numbers = first.levels["level"].tolist()
        used = [k for k, x in zip(numbers[:-1], first.levels["weight"], strict=False) if x]
        yield f"The statistic is that of {word} {numbers[-1]}, which is trusted."
        if used:
            yield f"The control variates were from {word}{'s' * (len(used) > 1)} {listed(used)}."
        else:
            yield f"No other {word} was given any weight."
    elif any(len(one.levels["level"]) > 1 for one in every):
        yield (
            "A multilevel estimate adds corrections to the estimate on its coarsest level. A "
            f"correction's sample solves the same input on two levels ({_cited('Giles')})."
        )


def _adjustments(run: Run, every: Sequence[Estimator]) -> Iterator[str]:
    def subject(count: int) -> str:
        return (
            "The estimate was"
            if len(every) == 1
            else f"Of the estimates, {count} {'were' if count > 1 else 'was'}"
        )

    def is_weighted(one: Estimator) -> bool:
        """A plain correction has one factor on both its levels, even if it is extrapolated."""
        return any(fine != coarse for _, fine, coarse in one.details.get("weights", [])[1:])

    if count := sum(map(is_weighted, every)):
        yield f"{subject(count)} made with fitted weights on the levels ({_cited('Li and Ware')})."
    if count := sum("surrogate" in one.details for one in every):
        yield (
            f"{subject(count)} made with sparse polynomials as control variates "
            f"({_cited('El Amri, Mycek, Ricci and De Lozzo')}). Each sample was predicted by a fit "
            "to other samples, so the surrogate adds no bias. The sampling error includes an "
            "allowance for regions that no sample has reached, so it can be much larger than the "
            "levels' own standard errors."
        )
    if orders := [one.details["extrapolated"] for one in every if "extrapolated" in one.details]:
        yield (
            f"{subject(len(orders))} extrapolated to a mesh size of zero by Richardson's method, "
            f"at order {listed(f'{order:g}' for order in sorted(set(orders)))}."
        )
    # Results with no record of their options may be from a release that smoothed a quantile.
    if run.options and any(one.target.startswith(("quantile", "cvar")) for one in every):
        yield "A quantile or a CVaR is built from weighted sums of each level's sorted samples."
    if any(one.target != "mean" for one in every):
        yield "The error of a statistic other than the mean comes from its influence function."
    several = any(len(one.levels["level"]) > 1 for one in every)
    if several and any(one.law for one in run.portraits):
        yield f"A distribution is summed over the levels too ({_cited('Lye')})."
    if any(row.statistic.startswith("moment") for row in run.rows) and not is_sobol(
        every[0].levels
    ):
        yield f"Central moments are h-statistics ({_cited('Krumscheid, Nobile and Pisaroni')})."


def _aim(run: Run) -> str:
    ended = "" if run.is_converged else ", but the run did NOT finish as planned"
    if "budget" in run.aim:
        return f"The counts were chosen to spend a budget of {run.aim['budget']:,.12g}{ended}."
    if not run.aim:
        return f"The levels and the counts were given in advance{ended}."
    if not run.has_tolerance:
        return "The counts were chosen for other questions of the same run."
    error = "root-mean-square error"
    if confidence := run.aim.get("confidence"):
        error = f"total error at {100 * confidence:g}% confidence"
    elif "weight" in run.levels:
        error = "sampling error"
    met = "and these results meet it" if run.is_converged else "and did NOT converge"
    return f"The run chose its counts to bring the {error} within each tolerance given, {met}."


def _errors(run: Run, every: Sequence[Estimator]) -> Iterator[str]:
    yield "The sampling error is one standard error."
    unknown = [one for one in every if math.isnan(one.bias)]
    if "weight" in every[0].levels:
        yield f"The trusted {run.level_word}'s own discretisation error was not estimated."
    elif len(unknown) == len(every):
        yield _NO_BIAS
    elif all(one.bias == 0 and one.levels["level"].tolist() == [0] for one in every):
        yield _EXACT
    else:
        yield (
            "The bias is the size of the discretisation error that is left. It was estimated from "
            "how the corrections between levels fall, and holds if they go on falling on finer "
            "levels. The RMSE is the root sum of squares of the sampling error and the bias."
        )
        if unknown:
            yield f"For {plural(len(unknown), 'statistic')} the bias could not be estimated."
    yield (
        "The 95% error is the bias, where it is known, plus the half-width of a 95% confidence "
        "interval for the sampling error."
    )
    if any(one.layout.is_field for one in every):
        yield "In a figure it holds at each point by itself, and not at all points at once."
    yield _NOT_COVERED
