"""MLBLUE on a run's samples: the mean of any function of the trusted model's output.

A group of models is a stream. Means come from all its samples. Covariances do too for the outputs
themselves, and for any other function they come from the solves that the stream has kept.
"""

from collections.abc import Callable, Sequence
from functools import cached_property, reduce
from operator import add
from typing import NamedTuple

import numpy as np

from pyuq.accuracy import tuning
from pyuq.accuracy.measured import Measured
from pyuq.accuracy.variance import Errors
from pyuq.fidelities.blue import Groups, covariances
from pyuq.fidelities.control_variates import products
from pyuq.models.protocol import carry_flat
from pyuq.sampling.members import ByMember, member
from pyuq.sampling.sampler import Sampler
from pyuq.sampling.tally import Tally
from pyuq.stats.rates import UNSEEN

Array = np.ndarray
_NARROW, _UNLIKELY = 0.25, 1e-3  # a share of a variance, and its chance in normal samples


class Function(NamedTuple):
    """Of one model's output, component by component."""

    values: Callable[[Array], Array]  # for rows of outputs
    mean: Callable[[Tally], Array]  # over all the solves of a tally
    jump: float = tuning.MODEL_JUMP  # that may have been missed, in the function's deviations


OUTPUT = Function(np.asarray, lambda tally: tally.series["fine"].mean)


class Sampled:
    """The groups that have been sampled. The last of `levels` is the trusted one."""

    def __init__(self, sampler: Sampler, levels: Sequence[int]) -> None:
        self.sampler, self.levels, self.grid = sampler, levels, max(levels)
        self.layout = sampler.model.layout(self.grid)
        self.streams = sorted(sampler.tallies, key=lambda stream: stream.levels)
        self.members = np.array([[k in stream.levels for k in levels] for stream in self.streams])
        self.counts = np.array([float(sampler.count(stream)) for stream in self.streams])
        self.successes = {  # by the indices of the group and the model
            (group, levels.index(level)): found
            for group, stream in enumerate(self.streams)
            for level in stream.levels
            if (found := member(stream, sampler.tallies[stream], level))
        }
        self.has_failures = any(tally.failed for tally in sampler.tallies.values())

    @cached_property
    def pooled(self) -> list[Tally]:
        """Each model's successes in all the groups."""
        return [
            reduce(add, (tally for (_, own), tally in self.successes.items() if own == model))
            for model in range(len(self.levels))
        ]

    def kept(self, group: int, model: int) -> Array:
        """A model's first solves in a group. Checkpoints of earlier releases have none."""
        stream, level = self.streams[group], self.levels[model]
        if not (first := self.sampler.tallies[stream].extras.get(f"first {level}")):
            return np.empty((0, self.sampler.model.layout(level).size))
        kept = self.sampler.accumulators
        assert isinstance(kept, ByMember)
        return first.values[: kept.kept_samples(len(stream.levels) * self.layout.size)]

    def on_grid(self, values: Array, model: int) -> Array:
        """Rows of a model's values, on the finest model's grid."""
        if (level := self.levels[model]) == self.grid or not len(values):
            return values.reshape(-1, self.layout.size)
        return carry_flat(self.sampler.model, np.atleast_2d(values), level, self.grid)

    def by_output(self, values: Array) -> Array:
        """Along the last axis. A field counts as one output, so its cells are integrated."""
        values = values * self.layout.weights.ravel()
        return values.sum(axis=-1, keepdims=True) if self.layout.is_field else values

    def in_norm(self, squares: Array) -> Array:
        """As `by_output`, but in the norm of the tolerance, which may hold at every point."""
        return squares.max(keepdims=True) if self.layout.everywhere else self.by_output(squares)


class Fit:
    """The estimate of E f(X) over the trusted model's successes, with one function for each model.

    Each named output has its own coefficients, and a field has one set for all its cells. Where the
    share q of a model's solves succeed, its values are (f(X) - c) / q, and 0 for a failure. With c
    near E f(X), that is the influence function of the mean over the successes.

    Attributes
    ----------
    estimates
        For every model, shape (models, components).
    """

    def __init__(
        self, sampled: Sampled, functions: Sequence[Function], is_probability: bool = False
    ) -> None:
        self.sampled, self._functions, self._is_probability = sampled, functions, is_probability
        successes = np.zeros(sampled.members.shape)
        means = np.zeros((*successes.shape, sampled.layout.size))
        for (group, model), tally in sampled.successes.items():
            successes[group, model] = tally.count
            means[group, model] = sampled.on_grid(functions[model].mean(tally), model)
        self._shares = successes.sum(axis=0) / (sampled.counts @ sampled.members)
        weights = (successes / sampled.counts[:, None] / self._shares)[..., None]
        self.estimates = means[successes.argmax(axis=0), np.arange(len(functions))]
        for _ in range(1 + sampled.has_failures):  # The second pass has a better c.
            self._sums = self._products()
            self._jumps = self._missed_jumps()
            self._covariances = self.covariances(sampled.members)
            groups = Groups(sampled.members, self._covariances.sum(axis=0), sampled.counts)
            self.coefficients = groups.coefficients(sampled.counts)
            steps = groups.estimates(sampled.counts, weights * (means - self.estimates))
            self.estimates = self.estimates + steps

    def _values(self, group: int) -> Array:
        """On the kept solves, shape (members, samples, components)."""
        found = []
        for model in np.flatnonzero(self.sampled.members[group]).tolist():
            outputs = self.sampled.kept(group, model)
            values = self.sampled.on_grid(self._functions[model].values(outputs), model)
            values = (values - self.estimates[model]) / self._shares[model]
            found.append(np.where(np.isnan(outputs[:, :1]), 0, values))
        return np.array(found)

    def _products(self) -> Array:
        """Each group's centred sums of products, shape (groups, models, models, components)."""
        sampled, (models, size) = self.sampled, self.estimates.shape
        sums = np.zeros((len(sampled.streams), models, models, size))
        for group, (stream, has) in enumerate(zip(sampled.streams, sampled.members, strict=True)):
            if self._functions[-1] is OUTPUT and not sampled.sampler.tallies[stream].failed:
                levels, shares = np.compress(has, sampled.levels).tolist(), self._shares[has]
                own = products(sampled.sampler, stream, levels, sampled.grid).sums
                sums[group][np.ix_(has, has)] = own / np.outer(shares, shares)[..., None]
                continue
            values, count = self._values(group), sampled.counts[group]
            if (kept := values.shape[1]) < 2:
                continue
            values -= values[:, :1]  # A constant then has exactly no variance.
            values -= values.mean(axis=1, keepdims=True)
            own = np.einsum("isc,jsc->ijc", values, values) / (kept - 1)
            # The kept solves may miss a jump that one in so many samples has.
            diagonal = np.einsum("iic->ic", own)
            diagonal += np.maximum(diagonal, self._least_jump) * (1 / kept - 1 / count)
            sums[group][np.ix_(has, has)] = own * (count - 1)
        return sums

    @property
    def _least_jump(self) -> float:
        """For a probability, N samples that miss an event leave the error UNSEEN / N."""
        return UNSEEN**2 * (self._is_probability and not self.sampled.layout.is_field)

    def _missed_jumps(self) -> Array:
        """The squared size of a residual that each model's samples may have missed.

        Levels with a declared order are taken to converge. As in a telescoping sum, only their
        first correction may then hide a jump. A solve that fails on one model alone makes a
        jump as large as the other model's value, which may be the largest that was seen.
        """
        sampled, traits = self.sampled, self.sampled.sampler.model.traits
        variances = sampled.by_output(np.einsum("giic->ic", self._sums)).T / (
            (sampled.counts - 1) @ sampled.members
        )
        jumps = tuning.MISSED_JUMPS * self._functions[-1].jump ** 2 * variances
        if traits.slowest_decay > 0.5 and sampled.levels[-1] == sampled.grid:
            jumps[:, np.argsort(sampled.levels)[2:]] = 0
        for group, has in enumerate(sampled.members if sampled.sampler.max_failures else ()):
            largest = sampled.by_output(self._values(group) ** 2).max(axis=1, initial=0)
            jumps[:, has] = np.maximum(jumps[:, has], largest.T)
        return np.maximum(jumps, self._least_jump)

    def covariances(self, members: Array) -> Array:
        """Of any groups: what the sampled ones have measured, and what they may have missed."""
        sampled = self.sampled
        sums = np.moveaxis(sampled.by_output(self._sums), -1, 0)
        return covariances(members, sampled.members, sampled.counts, sums, self._jumps)

    @cached_property
    def _by_group(self) -> Array:
        """What each group adds to each output's variance, shape (2, outputs, groups)."""
        each = np.einsum(
            "ogi,pogij,ogj->pog", self.coefficients, self._covariances, self.coefficients
        )
        return each.clip(0) / self.sampled.counts

    @property
    def measured(self) -> Array:
        """The variance of each output's estimate that the samples show."""
        return self._by_group[0].sum(axis=-1)

    @property
    def likely(self) -> Array:
        """The same, with what the samples may have missed."""
        return self._by_group.sum(axis=(0, -1))

    @cached_property
    def errors(self) -> list[Errors]:
        """For each output, the error model of the estimate as one mean of all the samples.

        A sample adds z to the estimate, so the effective sample size is (Σ z²)² / Σ z⁴. What may
        have been missed is a fixed allowance, and adds to Σ z² alone.
        """
        sampled, likely, samples = self.sampled, self.likely, int(self.sampled.counts.sum())
        beta = np.broadcast_to(self.coefficients, (sampled.layout.size, *sampled.members.shape))
        unit = np.where(likely > 0, likely, 1)
        sums = np.zeros((2, len(likely)))
        for group, (has, count) in enumerate(zip(sampled.members, sampled.counts, strict=True)):
            parts = np.einsum("ci,isc->sc", beta[:, group, has], self._values(group)) / count
            if len(squares := sampled.by_output(parts**2) / unit):
                sums += count * np.mean([squares, squares**2], axis=1)
        second = np.maximum(sums[0] + 1 - self.measured / unit, 1)
        kurtoses = np.maximum(samples * sums[1] / second**2, 1)
        pairs = zip(likely.tolist(), kurtoses.tolist(), strict=True)
        return [Errors([Measured.of_mean(samples, *pair)]) for pair in pairs]

    def pointwise(self, errors: Array) -> Array:
        """The variance of each component's estimate, from that of each output's."""
        sampled, cells = self.sampled, self.sampled.layout.weights.ravel()
        if not sampled.layout.is_field:
            return errors / cells
        # A field's cells share the error as the groups' own samples show.
        beta, pairs = self.coefficients[0], np.maximum(sampled.counts * (sampled.counts - 1), 1)
        shape = np.einsum("gi,gijc,gj,g->c", beta, self._sums, beta, 1 / pairs).clip(0)
        return errors * shape / (np.sum(cells * shape) or 1)

    @cached_property
    def _norms(self) -> Array:
        return np.sum(self._sums * self.sampled.layout.weights.ravel(), axis=-1)

    @property
    def correlations(self) -> Array:
        """With the trusted model, each from all the samples that it shares with that."""
        sums, members = self._norms, self.sampled.members
        shared = members & members[:, -1:]
        own, trusted = np.einsum("sii,si->i", sums, shared), sums[:, -1, -1] @ shared
        scale = np.sqrt(own) * np.sqrt(trusted)
        return np.divide(sums[:, -1].sum(axis=0), scale, np.zeros(len(own)), where=scale > 0)

    def doubts(self) -> list[str]:
        """The cheap models show whether the trusted one's few samples were typical."""
        from scipy.special import chdtri

        members, counts = self.sampled.members, self.sampled.counts
        own, shared = np.einsum("sii->si", self._norms), members[:, -1]
        freedoms = (counts - 1)[:, None] * members
        seen, whole = (own[rows].sum(0) / freedoms[rows].sum(0) for rows in (shared, slice(None)))
        freedom = freedoms[shared].sum(axis=0)
        least = np.minimum(chdtri(freedom, 1 - _UNLIKELY) / freedom, _NARROW)
        return [
            f"on the trusted model's {counts @ shared:,.0f} inputs, level {self.sampled.levels[i]} "
            f"has only {seen[i] / whole[i]:.2g} of its variance. They have missed part of the "
            "range, so the error bar may be far too small: raise pilot"
            for i in np.flatnonzero(seen < least * whole)[-1:]
        ]
