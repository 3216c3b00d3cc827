"""The distributions that a user or a store states, and tests of whether the solves fit them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from pyuq.analysis.drawn import ranks_of
from pyuq.analysis.kept import Kept
from pyuq.analysis.law_text import law_from_text
from pyuq.analysis.randomness import SURE, rank_correlation
from pyuq.inputs.laws import check_law, description, inverse, is_discrete, quantiles
from pyuq.interface.arguments import suggest
from pyuq.random import cells
from pyuq.random.draws import Draws
from pyuq.reading.header import bare
from pyuq.sampling.streams import Block
from pyuq.storing.provenance import same_inputs, spread

Array = np.ndarray
_TESTED = 2**16  # samples, at most, that are tested against their distributions
_UNLIKELY = 1e-3  # the chance that a sound table gets no surrogate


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


def are_same(one: Any, other: Any) -> bool:
    return one is other or ("(" in description(one) and description(one) == description(other))


def _stored_law(name: str, described: Sequence[Any]) -> Any:
    """From each level's texts, such as ["load ~ norm(10, 2)"]. None if it is not one of SciPy's."""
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
        raise ValueError(
            f"{name} has another distribution on each level: leave it out of inputs and drawn_from"
        )
    try:
        return law_from_text(name, (texts.pop() or "") if len(texts) == 1 else "")
    except ValueError:
        return None


def with_stored_laws(
    given: Mapping[str, Any], needed: Iterable[str], described: Sequence[Any]
) -> dict[str, Any]:
    """The `given` distributions, which must agree with the store's, and the other `needed` ones."""
    for name, law in given.items():
        if stored := _stored_law(name, described):
            then, now = (quantiles(one, cells.NODES[1:-1]) for one in (stored, law))
            if not same_inputs(then, now, spread(then)).all():
                raise ValueError(
                    f"drawn_from gives {name} ~ {description(law)}, but the store's solves were "
                    f"drawn from {description(stored)}. Leave it out of drawn_from, or to reweight "
                    "the solves, give it in inputs"
                )
    laws = dict(given)
    for name in (name for name in needed if name not in given):
        if (stored := _stored_law(name, described)) is None:
            raise ValueError(
                f"the store does not describe {name} as one of SciPy's distributions. If it is "
                f"independent of the other inputs, give that as drawn_from={{{name!r}: ...}}"
            )
        laws[name] = stored
    return laws


def log_density(law: Any, values: Array) -> Array:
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
    names, inputs = kept.inputs_at(level, kept.rows_of(block, level)[:_TESTED])
    for name, law in laws.items():
        values, cause = inputs[:, names.index(name)], None
        # A rounded value may lie just outside the support.
        margin = 0.0 if is_discrete(law) else 1e-3 * np.ptp(values)
        densities = [log_density(law, values + shift) for shift in (-margin, 0, margin)]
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
    names, inputs = kept.inputs_at(level, kept.rows_of(block, level)[:_TESTED])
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
