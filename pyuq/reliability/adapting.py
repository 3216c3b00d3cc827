"""Chooses the density. Whenever it changes, the estimate starts again from fresh samples."""

import numpy as np
from scipy.special import logsumexp

from pyuq.random.placed import FARTHEST, Placement
from pyuq.reliability import density, discrete, surrogate, tuning
from pyuq.reliability.course import KEPT, Survey
from pyuq.reliability.density import Component
from pyuq.reliability.descent import Anchor
from pyuq.reliability.weighted import Weighted

_UNREACHABLE = 1e-16  # a probability that ranks in double precision cannot show
_MOST_TRIED = 1024  # of a density's first samples


def _adopt(survey: Survey, cores: list[Component], chance: float, trial: int) -> None:
    """With no cores, the density is the inputs' own."""
    course, size, cells = survey.course, survey.space.size, survey.space.cells
    course.numbers += 1
    placement = Placement(course.numbers, density.centred(size))
    if cores and chance < tuning.COMMON:
        limit = min(density.limit_for(chance, size), FARTHEST)
        fit = None
        if cells and course.densities and len((pool := survey.pool())[1]) >= tuning.FEWEST_FAILURES:
            fit = discrete.fitted(cells, *pool)
        trial = max(trial, discrete.first_samples(cells) if cells else 0)
        placement = Placement(course.numbers, discrete.guarded(cells, cores, chance, fit), limit)
    course.densities.append(placement.as_text())
    total = sum(one.share for one in cores)
    course.cores = [
        [float(share / total), centre.tolist(), scale, [[x.tolist(), width] for x, width in axes]]
        for share, centre, scale, axes, _ in cores
    ]
    course.chance, course.trial, course.reviewed = chance, trial, 0
    course.built_on = list(course.anchors)


def _cores(survey: Survey) -> list[Component]:
    return [
        Component(share, np.array(centre), scale, tuple((np.array(x), width) for x, width in axes))
        for share, centre, scale, axes in survey.course.cores
    ]


def _trial(survey: Survey) -> int:
    """The first samples of a fitted density. They grow, so that a series of fits must end."""
    count = max(tuning.TRIAL, tuning.TRIAL_PER_INPUT * survey.space.size)
    return min(int(count * 1.15 ** len(survey.course.densities)), _MOST_TRIED)


def unplanned(survey: Survey) -> list[Anchor]:
    """The anchors that matter, and that the present density was not built for."""
    used = [Anchor(*one) for one in survey.course.built_on]
    new = [
        one
        for one in survey.anchors
        if not any(
            np.dot(one.direction, other.direction) > 0.9 and one.distance > other.distance - 0.5
            for other in used
        )
    ]
    return new if np.exp(density.log_chances(new)).sum() > 0.01 * survey.chance() else []


def build(survey: Survey) -> bool:
    """Make the first density, or one that has a newly found region too. It says whether it did."""
    course, new = survey.course, unplanned(survey)
    if course.densities and not (new and course.chance < tuning.COMMON):
        return False
    chance, anchors = survey.chance(), survey.anchors
    if chance >= tuning.COMMON:
        _adopt(survey, [], chance, tuning.TRIAL)
    elif new and not course.reviewed and not course.approaches:
        chance = max(chance, float(np.exp(density.log_chances(anchors)).sum()))
        cores = surrogate.improved(survey, density.at_anchors(anchors), chance)
        _adopt(survey, cores, chance, tuning.TRIAL)
    elif new:
        added = float(np.exp(density.log_chances(new)).sum())
        cores = [one._replace(share=one.share * chance) for one in _cores(survey)]
        cores += [one._replace(share=one.share * added) for one in density.at_anchors(new)]
        _adopt(survey, cores, chance + added, tuning.TRIAL)
    else:
        margins = np.concatenate([survey.weighted(x).filled[-1] for x, _ in course.pilot])
        if not _approach(survey, margins):
            _adopt(survey, [], 0.0, tuning.TRIAL)
    return True


def _approach(survey: Survey, margins: np.ndarray) -> bool:
    """Fit a density to an easier event, which a share of these margins meet."""
    course = survey.course
    threshold = max(float(np.sort(margins)[int(tuning.ELITE_SHARE * len(margins))]), 0.0)
    scores, log_weights = survey.pool(threshold)
    if len(scores) < 3:  # The margins are flat.
        course.is_exhausted = not course.anchors or len(margins) >= KEPT
        return False
    chance, earlier = float(np.exp(logsumexp(log_weights))), course.approaches
    has_stalled = len(earlier) > 2 and chance > earlier[-3] / 2
    if has_stalled or len(earlier) >= tuning.MOST_APPROACHES or chance < _UNREACHABLE:
        course.is_exhausted = True
        return False
    course.approaches.append(chance)
    cores, _ = density.fitted(_cores(survey), scores, log_weights)
    # The event itself is rarer than this one, so the density must not be cut back at its tails.
    _adopt(survey, cores, min(chance, 0.1) * (1e-2 if threshold else 1), _trial(survey))
    return True


def review(survey: Survey, samples: Weighted, needed: float) -> bool:
    """Change the density if another would save more than its fresh start costs.

    The present one would take `needed` samples. The answer says whether it was changed.
    """
    course = survey.course
    if samples.count < 1.5 * course.reviewed:
        return False
    course.reviewed = samples.count
    if samples.failed.sum() < tuning.FEWEST_FAILURES:
        if not course.is_exhausted and _approach(survey, samples.filled[-1][:KEPT]):
            return True
        if course.is_exhausted and course.cores and not samples.failed.any():
            _adopt(survey, [], 0.0, tuning.TRIAL)  # Only plain samples give a bound.
            return True
        return False
    is_cut_short = samples.value < course.chance / 100  # Its limit on the scores is then too low.
    if samples.relative_variance < tuning.GOOD_VARIANCE and not is_cut_short:
        return False
    scores, log_weights = survey.pool()
    chance = float(np.exp(logsumexp(log_weights)))
    cores, hoped = density.fitted(_cores(survey), scores, log_weights)
    # The fit has seen only the failures that were sampled, so the known regions keep a share.
    if anchors := survey.anchors:
        cores += [one._replace(share=0.04 * one.share) for one in density.at_anchors(anchors)]
    if cells := survey.space.cells:
        hoped = discrete.hoped(cells, cores, scores, log_weights)
    if is_cut_short or 1.2 * hoped < samples.relative_variance * (1 - samples.count / needed):
        _adopt(survey, cores, chance, _trial(survey))
        return True
    return False
