"""Makes the result: the estimate, its regions, the inputs that drive it, and the doubts."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import ndtr

from pyuq.accuracy import tuning as shared
from pyuq.accuracy.growth import still_growing
from pyuq.models.protocol import owners
from pyuq.random.placed import FARTHEST, Placement
from pyuq.reliability import density, tuning
from pyuq.reliability.course import KEPT, Survey, mixture_of, regions_of
from pyuq.reliability.descent import length, shrunk
from pyuq.reliability.discrete import nearest_alike
from pyuq.reliability.event import Event
from pyuq.reliability.values import named
from pyuq.reliability.weighted import Weighted
from pyuq.results.probability import Probability
from pyuq.stats.rates import UNSEEN

_SHOWN, _MOST_NAMES, _HISTORY = 400, 4096, 48  # samples, values of a point, and counts of samples
_ENOUGH = 32  # samples of a new density, before which an unfinished run states the last one's


def probability_of(
    survey: Survey, event: Event, record: dict[str, Any], counts_crashes: bool
) -> Probability:
    course, space = survey.course, survey.space
    drawn = [x for x in course.densities if survey.count(x) >= min(_ENOUGH, course.trial)]
    points = drawn[-1] if drawn else course.pilot[0][0]
    facts: dict[str, Any] = {"event": event.in_words(space.model), "regions": [], "importance": {}}
    details: dict[str, Any] = {"sweeps": _sweeps(survey), "densities": len(course.densities)}
    if survey.count(points) < 2:
        numbers: Any = dict.fromkeys(("value", "standard_error", "bias"), math.nan)
        table = _table(survey, None)
        return Probability(
            **record, **numbers, warnings=(), details=details, _facts=facts, _table=table
        )

    samples, mixture = survey.weighted(points), mixture_of(points)
    top = space.first + int(samples.depths.max())
    error, bias = samples.standard_error(), survey.bias(samples)
    if space.model.finest_level == space.first == 0:
        bias = 0.0
    if not samples.value:
        # An event that n samples missed has a probability under 3 × (the largest weight) / n.
        share = 1.0 if len(mixture.shares) == 1 else mixture.shares[-2] / mixture.shares.sum()
        error, bias = UNSEEN / samples.count / share, samples.approaching
    details |= {"samples": samples.count, "failures": int(samples.failed.sum())}
    details |= {"design_points": len(course.anchors), "plain": len(mixture.shares) == 1}
    if counts_crashes:
        crashed = float(samples.terms[np.isinf(samples.filled[-1])].sum())
        details["crash_share"] = crashed / (float(samples.terms.sum()) or 1.0)
        details["crashes"] = sum(tally.failed for tally in survey.sampler.tallies.values())
    if samples.value:
        facts |= _where(survey, points, samples, top) | {"history": _history(samples)}
    gaps = course.gaps + ["look at a finer level"] * (course.top == space.first < space.last)
    facts |= {"skewness": samples.skewness, "gaps": gaps}
    return Probability(
        **record,
        value=min(samples.value, 1.0),
        standard_error=error,
        bias=bias,
        warnings=(*_doubts(survey, samples, error, bias), *space.model.caveats(top)),
        details=details,
        _facts=facts,
        _table=_table(survey, samples),
    )


def _table(survey: Survey, samples: Weighted | None) -> dict[str, np.ndarray]:
    solves = Counter[int]()
    for stream, tally in survey.sampler.tallies.items():
        solves[stream.level] += tally.count
    levels, first = sorted(solves), survey.space.first
    chances = (
        dict(enumerate(np.mean(samples.weights * (samples.filled < 0), axis=1), first))
        if samples
        else {}
    )
    return {
        "level": np.array(levels, np.int64),
        "samples": np.array([solves[level] for level in levels], np.int64),
        "fine_mean": np.array([chances.get(level, math.nan) for level in levels]),
        "work": np.array([survey.work(level) for level in levels], float),
    }


def _sweeps(survey: Survey) -> list[list[int]]:
    """The points on each level that looked for regions."""
    counts = Counter({survey.space.first: survey.count(survey.course.pilot[1][0])})
    for one in survey.sweeps:
        margins = survey.ledger.margins(one.points, one.level, max(one.picks, default=0) + 1)
        counts[one.level] += int(np.sum(~np.isnan(margins)))
    return [list(pair) for pair in sorted(counts.items())]


def _doubts(survey: Survey, samples: Weighted, error: float, bias: float) -> Iterator[str]:
    course, space = survey.course, survey.space
    count = space.model.input_count(course.top) or 0
    if has_unplaced := count > space.size == tuning.PLACED_INPUTS:
        yield (
            f"only the first {space.size:,} of {count:,} random inputs were searched, so a failure "
            "that the others cause by themselves may be missing"
        )
    if samples.growth > shared.GROWTH_TO_WARN:
        yield still_growing(course.top)
    if not samples.value and bias:
        yield (
            f"no sample failed up to level {course.top}, but the output is still moving towards "
            "the threshold, so finer levels may fail"
        )
        return
    if not samples.value:
        bound = f"the probability is known only to be under {min(error * 3 / UNSEEN, 1):.2g}"
        yield (
            f"{bound}, at 95% confidence"
            + (
                ". The search met failures, but no sample of the estimate did"
                if survey.ledger.has_failure()
                else ". No solve failed, even far into the inputs' tails, so it may be much smaller"
                * (course.is_exhausted and not (course.gaps or has_unplaced))
            )
            + ". For a tighter bound, give rmse or budget"
        )
        return
    if (tables := space.unordered) and samples.value < tuning.COMMON:
        yield (
            f"the rows of {', '.join(tables)} have no order that the search can follow, so the "
            "failures that need a rare row may be missing, and the probability may be far too "
            "small. Fit a GaussianCopula to the table, or use estimate with an Exceedance"
        )
    crashes = sum(x.failed for s, x in survey.sampler.tallies.items() if s.level == course.top)
    if crashes and not samples.terms[np.isinf(samples.filled[-1])].any():
        yield (
            f"{crashes:,} of the search's solves crashed, but no sample of the estimate did. If "
            "crashes are scattered over the inputs, their probability is missing from the result"
        )
    if bias > samples.value / 2:
        yield (
            "the grid's error is comparable to the probability, which may be wrong by a larger "
            "factor than its interval says: it needs finer levels"
        )
    if samples.effective_samples < tuning.TRUSTED_SAMPLES / 4 and samples.value < 0.5:
        yield "a few samples carry most of the weight, so the stated error may be too small"
    if course.lost > samples.value / 10:
        yield (
            "a failure region of a coarse level was not found again on the next level. If it has "
            "moved and not vanished, it is missing from the result: try a higher min_level"
        )
    if survey.safe_level > course.top and samples.value < tuning.COMMON / 10:
        yield (
            "the median inputs fail although failure is rare, so the search could not use design "
            "points, and is more likely to have missed a region"
        )
    if len(course.anchors) >= tuning.MOST_ANCHORS:
        yield f"the search stopped at {tuning.MOST_ANCHORS} design points, and there may be more"
    if density.distance_of(samples.value) > FARTHEST - 0.9:
        yield (
            "the probability is so small that the inputs' ranks lose their precision, since those "
            "stop at 1 − 1e-16. The result may be wrong by more than its error"
        )


def _named(survey: Survey, level: int, scores: np.ndarray) -> tuple[list[str], np.ndarray]:
    names, values = named(survey.space.model, level, scores)
    return names[:_MOST_NAMES], values[:, :_MOST_NAMES]


def _where(survey: Survey, points: str, samples: Weighted, top: int) -> dict[str, Any]:
    anchors, size, cells = survey.anchors, survey.space.size, survey.space.cells
    heads = np.array(regions_of(anchors) or [0])[survey.nearest(points)]
    shares = np.bincount(heads, samples.terms) / samples.terms.sum()
    failed = np.flatnonzero(samples.failed)[:KEPT]
    scores, weights, heads = survey.scores(points, failed), samples.weights[failed], heads[failed]
    if cells and len(cells.columns) == size:  # Each combination of values is then a region.
        anchors, heads = (
            [],
            np.unique(cells.located(scores), axis=0, return_inverse=True)[1].ravel(),
        )
        shares = np.bincount(heads, weights) / weights.sum()
    radii = np.sqrt(np.sum(scores**2, axis=1))

    found, squares, explained = list[tuple[float, np.ndarray]](), np.zeros(size), 0.0
    for head in np.argsort(-shares, kind="stable")[: tuning.MOST_ANCHORS].tolist():
        own = np.flatnonzero(heads == head)
        if (found and shares[head] < 1e-3) or not len(own):
            continue
        point = scores[own[np.argmin(radii[own])]] * (survey.safe_level <= top)
        if anchors:
            is_better = anchors[head].distance < length(point) + 0.05
            if cells:  # On the very edge, a discrete input may fall short of its value.
                values = cells.located(anchors[head].point[None])
                is_better &= bool((cells.located(scores) == values).all(axis=1).any())
            point = anchors[head].point if is_better else point
            squares += shares[head] * np.square(anchors[head].direction)
            explained += ndtr(-anchors[head].distance)
        found.append((float(shares[head]), nearest_alike(cells, point) if cells else point))
    if explained < samples.value / 10:  # No design point is typical of the failures.
        weights = weights / weights.sum()
        mean, noise = np.einsum("n,nd->d", weights, scores), length(weights)
        variance = np.einsum("n,nd->d", weights, (scores - mean) ** 2).clip(1e-6)
        # Twice the divergence of each score's law among the failures from its own
        squares = shrunk(mean, noise) ** 2 + shrunk(np.log(variance), 1.4 * noise) ** 2 / 2
        squares += 1e-12 * (mean**2 + 1e-3)
    columns = survey.space.model.input_columns(top)
    drives = {
        name: float(squares[x[x < size]].sum() / squares.sum()) for name, x in columns.items()
    }

    names, values = _named(survey, top, np.array([point for _, point in found]))
    regions = [
        {"share": share, "distance": length(point), "point": row}
        for (share, point), row in zip(found, values.tolist(), strict=True)
    ]
    facts = {"regions": regions, "names": names, "importance": drives}
    return facts | _shown(survey, points, samples, top, drives, values[0])


def _shown(
    survey: Survey,
    points: str,
    samples: Weighted,
    top: int,
    drives: dict[str, float],
    point: np.ndarray,
) -> dict[str, Any]:
    """The first samples' values of the two inputs that matter most, for a picture."""
    count = min(samples.count, _SHOWN, max(2**20 // (survey.space.model.input_count(top) or 1), 2))
    level = min(top, survey.space.first + 2) if len(point) >= _MOST_NAMES else top
    scores = Placement.from_text(points).solved_scores(survey.seed, np.arange(count))
    names, values = _named(survey, level, np.vstack([np.zeros(survey.space.size), scores]))
    if len(names) != len(point):
        return {}
    spreads = np.abs(values - np.median(values, axis=0)).mean(axis=0)
    moves = np.abs(point - values[0]) / np.where(spreads > 0, spreads, np.inf)
    inputs = owners(names, drives)
    order = sorted(range(len(names)), key=lambda k: (-drives[inputs[k]], -moves[k]))
    others = [k for k in order if inputs[k] != inputs[order[0]] and drives[inputs[k]] > 0.01]
    chosen = sorted([order[0], *(others or order[1:])[:1]])
    shown = {"columns": chosen, "values": values[:, chosen].T.tolist()}
    return {"shown": shown | {"failed": samples.failed[:count].astype(int).tolist()}}


def _history(samples: Weighted) -> list[list[float]]:
    """The count, the estimate and its plain standard error, as the samples came."""
    counts = np.unique(
        np.geomspace(min(16, samples.count), samples.count, _HISTORY).round().astype(int)
    )
    terms = samples.terms / samples.value
    means, squares = (np.cumsum(x)[counts - 1] / counts for x in (terms, terms**2))
    errors = np.sqrt(np.maximum(squares - means**2, 0) / counts)
    return [counts.tolist(), (samples.value * means).tolist(), (samples.value * errors).tolist()]
