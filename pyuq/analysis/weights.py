"""The weights that turn samples of some distributions into samples of others."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pyuq.analysis.drawn import ranks_of
from pyuq.analysis.formulas import law_from_text
from pyuq.analysis.kept import Kept
from pyuq.analysis.randomness import SURE, rank_correlation
from pyuq.inputs.laws import check_law, description, inverse, is_discrete, quantiles
from pyuq.interface.arguments import suggest
from pyuq.random.draws import Draws
from pyuq.reading.header import bare
from pyuq.sampling.streams import Block

Array = np.ndarray
_POINTS = 2**16  # of the new distributions, at which the weights are examined
_UNLIKELY = 1e-3  # the chance that a sound table gets no surrogate
_MOST_OUTSIDE = 1e-6  # of a new distribution's probability, where the old one has none
# Of the weights' mean square, the share that may lie in weights too rare for the samples to show
_MOST_UNSEEN, _DOUBTED_UNSEEN = 0.25, 0.1
_REMEDY = "Make new solves with the new inputs, or choose distributions closer to the old ones"


def checked_laws(argument: str, given: Any) -> dict[str, Any]:
    """A distribution may be given as text, or as None for an input that only has a name."""
    if not isinstance(given, Mapping):
        raise ValueError(f"{argument} must map inputs' names to distributions, not {given!r}")
    laws = {}
    for name, law in given.items():
        label = f"{argument}[{name!r}]"
        law = law_from_text(label, law) if isinstance(law, str) else law
        if law is not None and not (inverse(law) and {"logpdf", "logpmf"} & set(dir(law))):
            raise ValueError(
                f"{label} must be one of SciPy's distributions of one variable, which have the "
                f"density that reweighting needs, not {law!r}"
            )
        laws[str(name)] = law and check_law(label, law)
    return laws


def stored_law(name: str, described: Sequence[Any]) -> Any:
    """From each level's texts, such as ["load ~ norm(10, 2)"] or ["3 × uniform()"]."""
    texts = set()
    for own in described:
        own = own if isinstance(own, list) and all(isinstance(x, str) for x in own) else []
        named = dict(text.split(" ~ ", 1) for text in own if " ~ " in text)
        if own and not named:
            runs = [re.fullmatch(r"(?s)(?:(\d+) × )?(.*)", text) for text in own]
            every = [run[2] for run in runs if run for _ in range(int(run[1] or 1))]
            named = {f"x{index}": text for index, text in enumerate(every)}
        texts.add(named.get(name))
    if len(texts) > 1 and None not in texts:
        raise ValueError(f"{name} has another distribution on each level, so it has no weights")
    try:
        return law_from_text(name, (texts.pop() or "") if len(texts) == 1 else "")
    except ValueError:
        raise ValueError(
            f"the store does not describe {name} as one of SciPy's distributions. If it is "
            f"independent of the other inputs, give that as drawn_from={{{name!r}: ...}}"
        ) from None


def _log_density(law: Any, values: Array) -> Array:
    with np.errstate(all="ignore"):
        return law.logpmf(values) if is_discrete(law) else law.logpdf(values)


def input_named(name: str, names: Sequence[str]) -> str:
    found = [one for one in names if one == name] or [x for x in names if bare(x) == bare(name)]
    if len(found) != 1 or ("[" in found[0] and found[0] != name):
        is_part = any(one.startswith(f"{name}[") for one in names)
        hint = "only an input that is one number can be reweighted" if is_part else ""
        raise ValueError(f"there is no single input {name!r}; {hint or suggest(name, names[:50])}")
    return found[0]


def check_drawn(kept: Kept, block: Block, laws: Mapping[str, Any], changed: Sequence[str]) -> None:
    """Raise `ValueError` unless these samples fit `laws`, and the `changed` are independent."""
    from scipy.stats import kstest

    level = block.stream.level
    names, inputs = kept.inputs_at(level, kept.rows_of(block, level)[:_POINTS])
    for name, law in laws.items():
        values, cause = inputs[:, names.index(name)], None
        # A rounded value may lie just outside the support.
        margin = 0.0 if is_discrete(law) else 1e-3 * np.ptp(values)
        densities = [_log_density(law, values + shift) for shift in (-margin, 0, margin)]
        ranks = ranks_of(law, values, Draws(0, (), 0, len(values)).uniforms(1)[:, 0])
        if (outside := ~(np.max(densities, axis=0) > -np.inf)).any():
            cause = f"it has the value {values[outside][0]:.6g}"
        elif kstest(ranks, "uniform").pvalue * len(laws) < SURE:
            cause = f"its values have the mean {values.mean():.4g} and deviation {values.std():.4g}"
        if cause:
            raise ValueError(
                f"{name} was not drawn from {description(law)}: {cause}. Correct drawn_from"
            )
    count = min(len(inputs), 2**14)
    for name in changed:
        for other, column in list(zip(names, inputs.T, strict=True))[:200]:
            correlation = rank_correlation(inputs[:, names.index(name)], column)
            if other != name and abs(correlation) > 5.5 / count**0.5:
                raise ValueError(
                    f"{name} and {other} have a rank correlation of {correlation:.2f}, and only an "
                    "input that is independent of the others can be reweighted"
                )


def _chance_of_uniforms(ranks: Array) -> float:
    """The p-value of several tests together. The last three see what a small shift, a wrong spread
    or a forgotten bound does far sooner than the first."""
    from scipy.stats import chi2, kstest, norm

    count = len(ranks)
    # Rounding may put a value on the edge of its range.
    scores = norm.ppf(ranks.clip(0.25 / count, 1 - 0.25 / count))
    squares = np.sum(scores**2)
    chances = (
        kstest(ranks, "uniform").pvalue,
        2 * norm.sf(abs(scores.sum()) / count**0.5),
        2 * min(chi2.sf(squares, count), chi2.cdf(squares, count)),
        2 * min(ranks.max(), 1 - ranks.min()) ** count,
    )
    return len(chances) * min(chances)


def doubt_of_draws(kept: Kept, block: Block, laws: Mapping[str, Any]) -> str | None:
    """A sign that these inputs were not drawn independently from `laws`.

    A surrogate would then pull the answer towards those laws, so this is stricter than a refusal.
    """
    from scipy.stats import norm

    level = block.stream.level
    names, inputs = kept.inputs_at(level, kept.rows_of(block, level)[:_POINTS])
    spreads = Draws(0, (), 0, len(inputs)).uniforms(len(laws)).T
    pairs = zip(laws.items(), spreads, strict=True)
    ranks = np.array([ranks_of(law, inputs[:, names.index(k)], x) for (k, law), x in pairs])
    for name, own in zip(laws, ranks, strict=True):
        if _chance_of_uniforms(own) * len(laws) < _UNLIKELY:
            return f"the values of {name} are unlikely under {description(laws[name])}"
    # Two inputs may be dependent through their values, or through their distances from the middle.
    for kind, values in ("values", ranks), ("spreads", np.abs(ranks - 0.5)):
        correlations = np.triu(np.nan_to_num(np.atleast_2d(np.corrcoef(values))), 1)
        limit = norm.isf(_UNLIKELY / 2 / len(laws) ** 2) / (len(inputs) - 1) ** 0.5
        for one, other in np.argwhere(np.abs(correlations) > limit)[:1]:
            both = " and ".join(list(laws)[k] for k in (one, other))
            return f"the {kind} of {both} have a rank correlation of {correlations[one, other]:.2f}"
    return None


class Weights:
    """The `new` density over the `old` one. Both have a distribution for each changed input."""

    def __init__(self, old: Mapping[str, Any], new: Mapping[str, Any]) -> None:
        self.old, self.new = old, new
        for name in (name for name in new if is_discrete(new[name]) != is_discrete(old[name])):
            raise ValueError(
                f"the old and new distributions of {name} must be both discrete or both continuous"
            )

    def __str__(self) -> str:
        return ", ".join(f"{name} ~ {description(law)}" for name, law in self.new.items())

    def _logarithms(self, name: str, values: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return _log_density(self.new[name], values) - _log_density(self.old[name], values)

    def __call__(self, names: Sequence[str], inputs: Array) -> Array:
        """A sample that rounding has put on the edge of the old support, or past it, has none."""
        total = sum(self._logarithms(name, inputs[:, names.index(name)]) for name in self.new)
        return np.exp(np.nan_to_num(total, nan=-np.inf, posinf=-np.inf, neginf=-np.inf))

    def doubts(self, samples: int) -> list[str]:
        """Raise `ValueError` if so many samples do not cover the new distributions.

        The error bars rest on the weights' mean square. At points of the new distributions that is
        the mean weight, and a point of weight w has 1/w times its chance among the old samples.
        """
        uniforms, total = Draws(0, (), 0, _POINTS, replicate=0).uniforms(len(self.new)), 0.0
        for (name, law), column in zip(self.new.items(), uniforms.T, strict=True):
            values = np.asarray(quantiles(law, column), float)
            own, (low, high) = self._logarithms(name, values), self.old[name].support()
            beyond = 1 - law.cdf(high) + law.cdf(np.nextafter(float(low), -np.inf))
            if (outside := max(beyond, np.mean(own == np.inf))) > _MOST_OUTSIDE:
                raise ValueError(
                    f"{name} ~ {description(law)} has a probability of {outside:.2g} where "
                    f"{description(self.old[name])} has none, so no solve is there. {_REMEDY}"
                )
            total = total + np.nan_to_num(own, nan=-np.inf)
        weights = np.exp(np.sort(np.clip(total, -300, 300))[::-1])
        is_rare = np.cumsum(1 / weights) / _POINTS < 1 / samples
        unseen = weights[is_rare].sum() / weights.sum()
        cause = (
            f"{unseen:.0%} of the weights' mean square lies in values that are too rare to be "
            f"among {samples:,} samples"
        )
        if unseen > _MOST_UNSEEN:
            raise ValueError(
                f"the solves do not cover {self}: {cause}, so no error bar would hold. {_REMEDY}"
            )
        doubt = f"the solves barely cover the new inputs: {cause}, so the errors may be too small"
        return [doubt] * bool(unseen > _DOUBTED_UNSEEN)
