"""Puts the samples of groups of levels together into MLBLUE's estimate. A group is a stream."""

from collections.abc import Sequence

import numpy as np

from pyuq.fidelities.blue import Groups, covariances, model_weights
from pyuq.fidelities.control_variates import Combined, products
from pyuq.sampling.sampler import Sampler
from pyuq.sampling.streams import Stream

_NARROW, _UNLIKELY = 0.25, 1e-3  # a share of a variance, and its chance in normal samples


class Sampled:
    """The streams' means and sums of products, each padded with zeros for the levels it lacks."""

    def __init__(self, sampler: Sampler, levels: Sequence[int]) -> None:
        grid, count = max(levels), len(levels)
        self._levels = levels
        # A run that first looked for its level has other streams too.
        own = [
            s for s in sampler.tallies if s == Stream.joint(s.levels) and {*s.levels} <= {*levels}
        ]
        self.streams = sorted(own, key=lambda stream: stream.levels)
        self.members = np.array([np.isin(levels, stream.levels) for stream in self.streams])
        self.counts = np.array([float(sampler.count(stream)) for stream in self.streams])
        self._layout = layout = sampler.model.layout(grid)
        self._means = np.zeros((len(self.streams), count, layout.size))
        self._sums = np.zeros((len(self.streams), count, count, layout.size))
        for index, (stream, has) in enumerate(zip(self.streams, self.members, strict=True)):
            found = products(sampler, stream, np.compress(has, levels).tolist(), grid)
            self._means[index, has], self._sums[index][np.ix_(has, has)] = found.means, found.sums

    def groups(self, members: np.ndarray, costs: np.ndarray) -> Groups:
        """Each named output has its own weights, and a field has one set for all its cells."""
        sums = self._sums * self._layout.weights.ravel()
        sums = sums.sum(axis=-1, keepdims=True) if self._layout.is_field else sums
        found = covariances(members, self.members, self.counts, np.moveaxis(sums, -1, 0))
        return Groups(members, found, costs)

    @property
    def correlations(self) -> np.ndarray:
        """With the trusted level, each from all the samples that it shares with that."""
        sums = np.sum(self._sums * self._layout.weights.ravel(), axis=-1)
        shared = self.members & self.members[:, -1:]
        own, trusted = np.einsum("sii,si->i", sums, shared), sums[:, -1, -1] @ shared
        scale = np.sqrt(own) * np.sqrt(trusted)
        return np.divide(sums[:, -1].sum(axis=0), scale, np.zeros(len(own)), where=scale > 0)

    def _doubts(self) -> list[str]:
        """Cheap levels show whether the trusted one's few samples were typical."""
        from scipy.special import chdtri

        own = np.einsum("siic,c->si", self._sums, self._layout.weights.ravel())
        shared, freedoms = self.members[:, -1], (self.counts - 1)[:, None] * self.members
        seen, whole = (own[rows].sum(0) / freedoms[rows].sum(0) for rows in (shared, slice(None)))
        freedom = freedoms[shared].sum(axis=0)
        least = np.minimum(chdtri(freedom, 1 - _UNLIKELY) / freedom, _NARROW)
        return [
            f"on the trusted model's {self.counts @ shared:,.0f} inputs, level {self._levels[i]} "
            f"has only {seen[i] / whole[i]:.2g} of its variance. They have missed part of the "
            "range, so the error bar may be far too small: raise pilot"
            for i in np.flatnonzero(seen < least * whole)[-1:]
        ]

    def combined(self) -> Combined:
        groups = self.groups(self.members, np.ones(len(self.streams)))
        found = groups.coefficients(self.counts)
        beta = np.broadcast_to(found, (self._layout.size, *found.shape[1:]))
        # From the means of the pilot, which has every level, so that an offset costs no digits
        origin = self._means[self.members.all(axis=1).argmax()]
        mean = origin[-1] + np.einsum("cgi,gic->c", beta, self._means - origin)
        each, cells = groups.variances(self.counts), self._layout.weights.ravel()
        if self._layout.is_field:  # Its cells share the error as the groups' own samples show.
            pairs = np.maximum(self.counts * (self.counts - 1), 1)
            shape = np.einsum("gi,gijc,gj,g->c", found[0], self._sums, found[0], 1 / pairs).clip(0)
            error = each * shape / (np.sum(cells * shape) or 1)
        else:
            error = each / cells
        variance = self._sums[:, -1, -1].sum(axis=0) / ((self.counts - 1) @ self.members[:, -1])
        details = {
            "variance": float(each.sum()),
            "groups": [
                {"levels": list(stream.levels), "samples": int(count)}
                for stream, count in zip(self.streams, self.counts, strict=True)
            ],
        }
        arrays = mean, variance, error
        weights = model_weights(found).max(axis=0)
        return Combined(self.streams, *arrays, self.correlations, weights, details, self._doubts())
