"""Sobol' indices from ordinary samples and a surrogate, with no pick-freeze solves.

Write the output as s + r, for a surrogate s and its residual r. The variance that a set of inputs
explains is then

    that of s_u  +  2 E[r s_u]  +  that of r_u,

where s_u and r_u are the parts that belong to those inputs. The first term is known from the
coefficients, and the samples give the second. The third lies between 0 and the variance of r. It is
taken to have the same share of that as s_u has of s, and all that it could differ by is error.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from pyuq.accuracy import tuning
from pyuq.models.pick_freeze import AtPoints, PickFreeze
from pyuq.models.protocol import Model, input_level
from pyuq.sampling.blocks import tally_block
from pyuq.sampling.sampler import Sampler
from pyuq.sampling.solving import Solved
from pyuq.sampling.streams import Block, Stream
from pyuq.sampling.tally import Accumulators, Tally
from pyuq.stats.levels import Level, Uncontrolled
from pyuq.surrogates.expansion import Expansion
from pyuq.surrogates.latest import Latest
from pyuq.surrogates.levels import Fitted, Side, Surrogates
from pyuq.targets.indices import ROUNDING
from pyuq.targets.influence import Linearisation, Linearised, running_sums, total

Array = np.ndarray
_POOR = 0.5  # the share of the variance that a fit may leave without a warning
_MAIN = 0.1  # of a field's largest variance, from which a point must get an index


def _terms(side: Side, uniforms: Array, groups: Array) -> Array:
    """What `PickFreeze` calls its terms, in the shape (samples, terms, components)."""
    fit, folds = side.fit, side.folds
    parts = fit.parts(groups).astype(float)
    known = np.einsum("pt,tfc->fpc", parts, fit.coefficients**2)
    shares = np.divide(known, known[:, :1], np.zeros_like(known), where=known[:, :1] > 0)
    shares[:, 0] = 1
    pieces = np.einsum("pt,tfc->tfpc", parts, fit.coefficients)
    split = Expansion(fit.basis, fit.degrees, pieces.reshape(*pieces.shape[:2], -1))
    residuals = side.real - side.predicted
    # Only the residuals' variation counts. They lie nearer to their own mean than to the true one.
    residuals, count = (residuals - residuals.mean(axis=0))[:, None], len(folds)
    linear = 2 * split(uniforms, folds).reshape(count, len(parts), -1) + shares[folds] * residuals
    terms = known[folds] + residuals * linear * (count / (count - 1))
    return terms * (side.real.std(axis=0) > ROUNDING * np.abs(side.real.mean(axis=0)))


class FittedSets:
    """Turns an output's ordinary samples into samples of `sets`, with nearly the same means."""

    def __init__(self, sets: PickFreeze, surrogates: Surrogates, kept: Accumulators) -> None:
        self._sets, self._surrogates, self._kept = sets, surrogates, kept
        self._latest = Latest()
        self.fitted: list[Fitted] = []  # the terms of the sum that was last given

    def __call__(self, sampler: Sampler, terms: Sequence[Level]) -> Sampler:
        """`terms` are the sum of the output's own samples, which `sampler` has."""
        self.fitted = list(self._surrogates.of(terms)) if terms else []
        tallies: dict[Stream, Tally] = {}
        for one in self.fitted:
            tallies |= self._latest(one.samples.term.level, one, partial(self._tallies, one))
        make = partial(Sampler, self._sets, sampler.seed, 1, None, self._kept, tallies=tallies)
        found = self._latest("sampler", self.fitted, make)
        found.notes = sampler.notes
        return found

    def _rows(self, level: int, side: Side, uniforms: Array) -> Array:
        sets = self._sets
        if isinstance(sets, AtPoints) and not sets.keeps(level):
            return np.zeros((len(side.real), *sets.layout(level).shape))
        terms = _terms(side, uniforms, sets.masks(input_level(sets))[2:])
        if isinstance(sets, AtPoints):
            return np.concatenate([terms, side.real[:, None]], axis=1)
        return np.einsum("stc,c->st", terms, sets.model.layout(level).weights.ravel())

    def _tallies(self, fitted: Fitted) -> dict[Stream, Tally]:
        samples, term = fitted.samples, fitted.samples.term
        uniforms = samples.uniforms(fitted.output.reach)
        rows = [self._rows(term.level - k, x, uniforms) for k, x in enumerate(fitted.sides)]
        starts, tallies = np.cumsum([0, *samples.counts]), dict[Stream, Tally]()

        def source(block: Block) -> Solved:
            firsts = starts[block.stream.replicate or 0 :][: block.replicates, None] + block.start
            return Solved([x[(firsts + np.arange(block.count)).ravel()] for x in rows[::-1]], {}, 0)

        for block in samples.blocks():
            tallies |= tally_block(self._sets, self._kept, source, block)
        pairs = zip(tallies.items(), term.tallies, strict=True)
        return {k: replace(x, seconds=own.seconds, work=own.work) for (k, x), own in pairs}

    def remainders(self, count: int) -> tuple[Array, Array]:
        """For each of the first `count` terms, the residuals' variance in the sum up to there.

        It is a share of the output's variance on the last of them: at each point, or pooled. The
        second array tells the points that must get an index.
        """
        fitted = self.fitted[:count]
        terms, spreads = [one.samples.term for one in fitted], []
        for index, one in enumerate(fitted):
            own = one.samples.difference(*(x.real - x.predicted for x in one.sides)).std(0, ddof=1)
            later = [0 * x.fine.mean for x in terms[index + 1 :]]
            spreads.append(np.abs(running_sums(terms[index:], [own, *later])[-1]))
        sums = np.cumsum(spreads, axis=0) ** 2
        variance = fitted[-1].output.variances.mean(axis=0) + sums[-1]
        variance *= variance > (ROUNDING * terms[-1].fine.mean) ** 2
        if not isinstance(self._sets, AtPoints):
            weights = terms[-1].fine.weights * (variance > 0)
            sums, variance = (np.sum(weights * x, axis=-1, keepdims=True) for x in (sums, variance))
        shares = np.divide(sums, variance, np.ones_like(sums), where=variance > 0)
        return shares, variance >= _MAIN * variance.max()

    def linearisation(self, of_sets: Linearisation) -> Linearisation:
        """`of_sets` is that for real sets. This adds what ordinary samples cannot show."""

        def linearised(model: Model, raw: Sequence[Level]) -> Linearised:
            seen, before, levels, changes = of_sets(model, raw), np.zeros(1), [], []
            values = total(seen.levels)[0].reshape(model.layout(raw[-1].level).shape[0], -1)
            is_index = np.zeros(values.shape, bool)
            is_index[1 : 1 + 2 * len(self._sets.groups)] = values[1:].any(axis=0)
            reach = np.maximum(values, 1 - values).clip(0, 1) * is_index
            for index, bound in enumerate(self.remainders(len(raw))[0]):
                added, before = (reach**2 * (bound**2 - before**2)).ravel(), bound
                jumps = (tuning.UNSEEN_IN_INDICES[index] if index < 2 else 0.0) * is_index.ravel()
                levels.append(_widened(seen.levels[index], added, jumps))
                changes.append(_widened(seen.changes[index], added, jumps))
            left = float(np.max(before * is_index.any(axis=0)))
            poor = (
                f"a polynomial leaves {min(left, 1):.0%} of the variance, so these indices say "
                "little. Pick-freeze sampling by sensitivity needs no fit, but more solves"
            )
            doubts = (*seen.doubts, *[poor] * (left > _POOR))
            solved = [one.samples.term for one in self.fitted[: len(raw)]]
            return replace(seen, levels=levels, changes=changes, doubts=doubts, solved=solved)

        return linearised


def _widened(term: Level, errors: Array, jumps: Array) -> Level:
    before = Uncontrolled(term.correction, 3.0, jumps**2, errors, is_estimate=False)
    return replace(term, correction=replace(term.correction, before=before))
