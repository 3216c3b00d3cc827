"""Fits the first density to a polynomial that stands in for the solver, where one fits.

A design point gives only a plane. The search's solves often fix a polynomial well enough to show
the regions' whole shape, and its failures cost no solves. It serves to choose the density alone, so
a wrong one can cost samples but adds no bias.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import ndtr

from pyuq.random import cells
from pyuq.random.placed import Placement
from pyuq.reliability import density, tuning
from pyuq.reliability.course import Space, Survey
from pyuq.reliability.density import Component
from pyuq.reliability.values import by_column
from pyuq.surrogates.basis import Basis
from pyuq.surrogates.fitting import fit

_SPREAD = 2.5  # of the normal law that the polynomials are orthogonal under, like a sweep's
_LEFT = 1e-4  # the share of the variance at which a fit is good enough
_FOLDS, _FEWEST = 4, 64  # One solve in so many checks the fit, which needs so many.


def _bases(space: Space) -> Sequence[Basis]:
    """Polynomials in the inputs' values and in their scores, for inputs that are spread widely."""
    tables = np.tile(_SPREAD * cells.normal_scores(), (space.size, 1))
    for column, values in by_column(space.model, space.first, tables.T).items():
        if column < space.size:
            tables[column] = values[:, 0]
    in_scores = np.tile(cells.normal_scores(), (space.size, 1))
    return [Basis(cells.standardised(x)) for x in (in_scores, tables)]


def _polynomial(survey: Survey) -> Callable[[np.ndarray], np.ndarray] | None:
    """The first level's margin as a function of the scores, if it predicts unseen solves well."""
    scores, margins = survey.searched()
    if len(margins) < _FEWEST or not np.isfinite(margins).all() or not np.ptp(margins):
        return None
    is_unseen, uniforms = np.arange(len(margins)) % _FOLDS == 0, ndtr(scores / _SPREAD)
    scaled = margins / np.abs(margins).mean()
    found = fit(_bases(survey.space), uniforms[~is_unseen], scaled[~is_unseen, None], 1.0, _LEFT)
    errors = np.abs(found(uniforms[is_unseen])[:, 0] - scaled[is_unseen])
    if np.quantile(errors, 0.9) > tuning.SURROGATE_ERROR * np.median(np.abs(scaled)):
        return None
    return lambda points: found(ndtr(points / _SPREAD))[:, 0]


def improved(survey: Survey, cores: list[Component], chance: float) -> list[Component]:
    """Cores that suit the polynomial's failures clearly better than these do, or else these."""
    space, anchors = survey.space, survey.anchors
    if space.cells or space.size > cells.MOST_INPUTS or anchors[0].born > space.first:
        return cores
    if not (margin := _polynomial(survey)):
        return cores
    # Finer levels move the edge, and the likeliest design point says how far.
    edge = margin(anchors[0].point[None])[0] * (anchors[0].level > space.first)

    def failures(own: list[Component]) -> tuple[np.ndarray, np.ndarray, float]:
        """Their scores and log(weights), and one sample's variance over the squared probability."""
        survey.course.numbers += 1  # They share no random numbers with samples that are solved.
        mixture, count = density.guarded(own, chance), tuning.SURROGATE_SAMPLES
        scores = Placement(survey.course.numbers, mixture).scores(survey.seed, np.arange(count))
        if len(scores := scores[margin(scores) < edge]) < _FEWEST:
            return scores, np.empty(0), math.nan
        own_weights = mixture.log_weights(scores)
        log_weights = own_weights - math.log(count)
        return scores, log_weights, density.relative_variance(log_weights, own_weights)

    scores, log_weights, present = failures(cores)
    if not present > tuning.GOOD_VARIANCE:
        return cores
    found, kept = cores, tuning.KEPT_CORES / (1 - tuning.KEPT_CORES)
    for _ in range(2):
        found, _ = density.fitted(found, scores, log_weights)
        total = sum(one.share for one in found)
        mixed = [*found, *(one._replace(share=kept * total * one.share) for one in cores)]
        scores, log_weights, hoped = failures(mixed)
        if math.isnan(hoped):
            return cores
    return mixed if 1.3 * hoped < present else cores
