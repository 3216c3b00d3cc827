"""Adds to a result what its failed solves say: how many, and where in the inputs they lie."""

import math
from dataclasses import replace
from functools import cache
from typing import Any, TypeVar

import numpy as np

from pyuq.results.estimate import Estimate
from pyuq.results.result import Result
from pyuq.sampling.failures import solves_by_level
from pyuq.sampling.sampler import Sampler
from pyuq.sampling.sets import in_singles, singles_of
from pyuq.sampling.streams import Block

R = TypeVar("R", bound=Result)
_LISTED = 1000  # failed solves
MOST_INPUTS = 100  # that failures are located in
CLUSTERED = 0.01  # the chance that failures which no input causes are said to cluster


def with_failures(result: R, sampler: Sampler) -> R:
    failed, solves = solves_by_level(sampler.tallies)
    shares = [failed[level] / solves[level] for level in result._table["level"].tolist()]
    result = replace(result, _table={**result._table, "failed": np.array(shares)})
    if not isinstance(result, Estimate):
        return result
    count = sum(tally.failed for tally in sampler.tallies.values())
    if sampler.shared.get("failures", [None])[0] != count:
        sampler.shared["failures"] = count, *_located(sampler)
    _, listed, clusters = sampler.shared["failures"]
    report = {
        "levels": [[level, failed[level], solves[level]] for level in sorted(solves)],
        "terms": _terms(result, sampler),
        "clusters": clusters,
        "solves": listed,
    }
    warnings = list(result.warnings)
    if clusters:
        places = clusters_in_words(clusters)
        warnings.append(f"failures cluster where {places}, so {_consequence(result, sampler)}")
    details = {**result.details, "failures": report}
    return replace(result, details=details, warnings=tuple(warnings))


def clusters_in_words(clusters: dict[str, list[float]]) -> str:
    return " and ".join(f"{name} is {a:.4g} to {b:.4g}" for name, (a, b) in clusters.items())


def _consequence(result: Estimate, sampler: Sampler) -> str:
    """What clustered failures do to the result."""
    if singles_of(sampler.model) is not sampler.model:
        return "the indices leave that region out, and may be far from those over all inputs"
    if result._value is not None:
        return "the value over the samples that succeed may be far from that over all samples"
    return (
        "the mean of the samples that succeed may be far from the mean of all samples: "
        "mean_bounds(low, high) gives bounds on that"
    )


def _terms(result: Estimate, sampler: Sampler) -> list[list[int]]:
    """The failed share telescopes too: each term's samples, and those it adds and takes off."""
    if "correlation" in result._table:  # Of several models, only the trusted one's failures count.
        trusted = int(result._table["level"][-1])
        failed, solves = solves_by_level(sampler.tallies)
        return [[solves[trusted], failed[trusted], 0]]
    terms = []
    for row, level in enumerate(result._table["level"].tolist()):
        sobol = result._table["replicates"][row] > 1
        own = [
            tally if row else tally.fine()
            for stream, tally in sampler.tallies.items()
            if (stream.level, stream.replicate is not None) == (level, sobol)
            and (stream.coupled or not row)
        ]
        counts = [
            [
                one.count,
                one.count_of("coarse alone") if row else one.failed,
                one.count_of("fine alone"),
            ]
            for one in own
        ]
        terms.append(np.sum(counts, axis=0).tolist())
    return terms


def _located(sampler: Sampler) -> tuple[list[dict[str, Any]], dict[str, list[float]]]:
    """The first failed solves, and the range of each input that they are not spread evenly over."""
    found = [
        (s, one) for s in sorted(sampler.tallies, key=str) for one in sampler.tallies[s].failures
    ]
    listed, ranks = list[dict[str, Any]](), {}
    model = singles_of(sampler.model)
    own_columns = cache(model.input_columns)
    for stream, failure in sorted(found, key=lambda pair: pair[1].sample)[:_LISTED]:
        stream = in_singles(sampler.model, Block(sampler.seed, stream, 0, 1)).stream
        block = Block(sampler.seed, stream, failure.sample, 1)
        names, values = model.named_inputs(failure.level, block.draws())
        inputs = dict(zip(names[:MOST_INPUTS], values[0].tolist(), strict=False))
        replay = block.failure("", 0).sample
        listed.append(
            {"level": failure.level, "cause": failure.cause, "inputs": inputs, "sample": replay}
        )
        if count := min(model.input_count(failure.level) or 0, MOST_INPUTS):
            uniforms, columns = block.draws().uniforms(count)[0], own_columns(failure.level)
            ranks[block] = {x: uniforms[columns[x][0]] for x in inputs if len(columns.get(x, ()))}
    names = list(dict.fromkeys(name for row in ranks.values() for name in row))
    clusters = {}
    for name in names:
        from scipy.stats import kstest

        own = [row[name] for row in ranks.values() if name in row]
        if kstest(own, "uniform").pvalue * len(names) < CLUSTERED:
            seen = [one["inputs"].get(name, math.nan) for one in listed]
            clusters[name] = [float(np.nanmin(seen)), float(np.nanmax(seen))]
    return listed, clusters
