"""Adds to a result what is particular to solves that were not made for it."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pyuq.analysis.kept import Kept
from pyuq.analysis.randomness import unlike
from pyuq.analysis.reweighting import Reweighted
from pyuq.analysis.stores import Stored
from pyuq.analysis.tables import Tabulated
from pyuq.inputs.laws import description
from pyuq.interface.target import CVaR, Quantile
from pyuq.results.estimate import Estimate
from pyuq.results.estimates import Estimates, named_warnings
from pyuq.results.failures import CLUSTERED, MOST_INPUTS, clusters_in_words
from pyuq.results.sensitivity import Sensitivity
from pyuq.sampling.sampler import Sampler
from pyuq.stats.rates import few_beyond
from pyuq.targets.influence import effective_count

_EXAMINED = 2**14  # samples, at most, that failures are located in


class Assumption(str):
    """A line among a result's warnings that is no cause for alarm, so it is not raised as one."""


def of_unused(kept: Stored, reason: str) -> None:
    if unused := kept.total - sum(rows.size for rows in kept.rows.values()):
        kept.assumptions.append(
            f"{unused:,} of the {kept.total:,} solves are left out: they {reason}"
        )


def _failures(kept: Kept) -> tuple[dict[int, list[int]], dict[str, list[float]]]:
    """Each level's failed solves and all its solves, and the inputs' ranges where they cluster."""
    counts, clusters = dict[int, list[int]](), dict[str, list[float]]()
    for level in sorted({level for stream in kept.rows for level in stream.levels}):
        own = [x[:, s.levels.index(level)] for s, x in kept.rows.items() if level in s.levels]
        rows = np.unique(np.concatenate(own))
        step = max(2**20 // kept.layout(level).size, 1)
        failed = np.zeros(len(rows), bool)
        for start in range(0, len(rows), step):
            failed[start:][list(kept.outputs_at(level, rows[start : start + step])[1])] = True
        counts[level] = [int(failed.sum()), len(rows)]
        # Every n-th row, since a table may be sorted.
        few = [x[:: len(x) // _EXAMINED + 1] for x in (rows[failed], rows[~failed])]
        (names, lost), (_, sound) = (kept.inputs_at(level, x) for x in few)
        names = names[:MOST_INPUTS]
        for name in unlike(names, lost[:, : len(names)], sound[:, : len(names)], CLUSTERED):
            values = [*lost[:, names.index(name)].tolist(), *clusters.get(name, [])]
            clusters[name] = [min(values), max(values)]
    return counts, clusters


def _with_shared_samples(estimate: Estimate, overlaps: np.ndarray) -> Estimate:
    """Two terms' means have a correlation of at most their overlap (Cauchy and Schwarz)."""
    errors = estimate._table["standard_error"] * [x for _, x, _ in estimate.details["weights"]]
    if not errors.any():
        return estimate
    count, arrays = len(errors), estimate._arrays.copy()
    growth = math.sqrt(errors @ overlaps[:count, :count] @ errors / (errors @ errors))
    arrays[2] *= growth
    return replace(estimate, _arrays=arrays, standard_error=growth * estimate.standard_error)


def added(result: Any, kept: Kept, sampler: Sampler, weighted: Reweighted | None) -> Any:
    """To any result, and to each answer of `Estimates`."""
    doubts, assumptions, details = list(kept.doubts), list(kept.assumptions), dict[str, Any]()
    counts, clusters = dict[int, list[int]](), dict[str, list[float]]()
    if weighted.has_failures if weighted else any(x.failed for x in sampler.tallies.values()):
        counts, clusters = _failures(kept)
        failed, solves = np.sum(list(counts.values()), axis=0)
        doubts.append(
            f"{failed:,} of {solves:,} solves failed or have no output, so every statistic is over "
            "the solves that succeeded"
        )
        if clusters:
            places = clusters_in_words(clusters)
            doubts[-1] += (
                f". Failures cluster where {places}, so it may be far from the statistic of all "
                "samples"
            )
    if weighted:
        sizes = [[s.level, effective_count(x), len(x)] for s, x in weighted.weights.items()]
        details = {"inputs": str(weighted.ratio), "effective_samples": sizes}
        each = ", ".join(f"{size:,.0f} of {n:,} on level {level}" for level, size, n in sizes)
        assumptions.append(
            f"the solves are reweighted to {weighted.ratio}, on the assumption that the other "
            f"inputs are independent of that. The effective sample size is {each}"
        )
    answers = result._answers.values() if isinstance(result, Estimates) else [result]
    is_fitted = isinstance(result, Sensitivity) or any("surrogate" in x.details for x in answers)
    if is_fitted and kept.drawn and kept.drawn.laws:
        laws = "; ".join(f"{name} ~ {description(law)}" for name, law in kept.drawn.laws.items())
        assumptions.append(
            "a polynomial surrogate was used, on the assumption that the inputs were drawn "
            f"independently, and from exactly the distributions in drawn_from: {laws}"
        )
    details["assumptions"], stated = assumptions, list(map(Assumption, assumptions))
    if isinstance(result, Sensitivity):
        return replace(result, warnings=(*doubts, *result.warnings, *stated))

    def completed(one: Estimate) -> Estimate:
        own, extra, target = dict(one.details) | details, list[str](), one._statistic
        if isinstance(kept, Tabulated) and "weights" in own:
            one = _with_shared_samples(one, kept.overlaps)
        if counts:
            levels = [[level, *pair] for level, pair in counts.items()]
            report = {"solves": []} | own.get("failures", {}) | {"levels": levels}
            if weighted:
                report["terms"] = weighted.failed_terms(one._table["level"].tolist())
            if isinstance(kept, Tabulated):  # It has no seed to replay a solve by.
                report["solves"] = [solve | {"sample": {}} for solve in report["solves"]]
            own["failures"] = report | {"clusters": clusters}
        if weighted and isinstance(target, Quantile | CVaR):
            tail = min(target.probability, 1 - target.probability)
            if doubt := few_beyond(tail * max(size for _, size, _ in sizes), "effective samples"):
                extra.append(doubt)
        return replace(one, details=own, warnings=(*doubts, *extra, *one.warnings, *stated))

    if not isinstance(result, Estimates):
        return completed(result)
    every = {key: completed(one) for key, one in result._answers.items()}
    own = {**result.details, **details}
    return replace(result, _answers=every, warnings=named_warnings(every), details=own)
