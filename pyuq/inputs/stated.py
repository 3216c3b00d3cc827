"""Laws as engineers state them: by mean and standard deviation, with bounds and correlations.

What is stated holds for the values that are drawn. So a law with bounds is a truncated one whose
own mean and deviation are those given, and a correlation is Pearson's, between the values.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from numbers import Real
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from pyuq.inputs.laws import check_law, description, is_discrete, quantiles, shape_names
from pyuq.inputs.vectors import GaussianCopula
from pyuq.interface.arguments import positive, suggest
from pyuq.interface.places import at, check_keys

_NAMES = {"normal": "norm", "gaussian": "norm", "lognormal": "lognorm", "gumbel": "gumbel_r"}
_NAMES |= {"weibull": "weibull_min", "exponential": "expon", "triangular": "triang"}
_SYNONYMS = dict.fromkeys(("sd", "sigma", "stdev", "stddev", "deviation", "variance", "var"), "std")
_SYNONYMS |= dict.fromkeys(("low", "lower", "minimum", "bounds", "range", "from"), "min")
_SYNONYMS |= dict.fromkeys(("high", "upper", "maximum", "to"), "max")
_SYNONYMS |= {"mu": "mean", "average": "mean", "cv": "cov", "peak": "mode"}
_STATED = ("mean", "std", "cov", "min", "max")
_OTHER_FORMS = {"uniform": "min and max, or else ", "expon": "mean alone, or else "}
_POSITIVE = ("lognorm", "gamma", "weibull_min")
_STEP = 1e-4  # of the differences that fit a law with bounds
_FIT = 1e-7  # in standard deviations: how closely a law with bounds must have the stated moments
_SCORES = 160  # Gauss–Hermite points on each axis, for a correlation


@cache
def _rule() -> tuple[np.ndarray, np.ndarray]:
    """Probabilities and their weights, equally spaced in the normal score so as to reach tails."""
    scores = np.linspace(-8, 8, 801)
    return special.ndtr(scores), stats.norm.pdf(scores) / stats.norm.pdf(scores).sum()


class Truncated:
    """A continuous law, given that its value lies from `low` to `high`."""

    def __init__(self, law: Any, low: float, high: float, text: str = "") -> None:
        self._law, self._text = law, text
        self._low, self._high = max(low, law.support()[0]), min(high, law.support()[1])
        self._below, self._above = law.cdf(low), law.sf(high)
        # Of the two differences, the one in the nearer tail keeps its digits.
        upper = self._below > 0.5
        self.mass = law.sf(low) - self._above if upper else law.cdf(high) - self._below

    def __repr__(self) -> str:
        return self._text

    def support(self) -> tuple[float, float]:
        return self._low, self._high

    def ppf(self, u: Any) -> np.ndarray:
        u = np.asarray(u, float)
        below, above = self._below + u * self.mass, self._above + (1 - u) * self.mass
        values = np.where(below < above, self._law.ppf(below), self._law.isf(above))
        return values.clip(self._low, self._high)

    def cdf(self, x: Any) -> np.ndarray:
        if self._below > 0.5:
            return np.clip(1 - (self._law.sf(x) - self._above) / self.mass, 0, 1)
        return np.clip((self._law.cdf(x) - self._below) / self.mass, 0, 1)

    def pdf(self, x: Any) -> np.ndarray:
        return np.where((self._low <= x) & (x <= self._high), self._law.pdf(x) / self.mass, 0)

    def mean(self) -> float:
        return float(_rule()[1] @ self.ppf(_rule()[0]))

    def std(self) -> float:
        values = self.ppf(_rule()[0])
        return math.sqrt(_rule()[1] @ (values - _rule()[1] @ values) ** 2)


def _short(value: float) -> float:
    """To 12 digits, so that another machine's rounding does not make it another law."""
    return float(f"{value:.12g}")


def _by_moments(family: Any, mean: float, std: float, short: Callable = _short) -> Any:
    if family.name == "lognorm":
        variance = math.log1p((std / mean) ** 2)
        return family(short(math.sqrt(variance)), scale=short(mean * math.exp(-variance / 2)))
    if family.name == "gamma":
        return family(short((mean / std) ** 2), scale=short(std**2 / mean))
    if family.name == "weibull_min":
        wanted = math.log1p((std / mean) ** 2)
        gap = lambda x: special.gammaln(1 + 2 * x) - 2 * special.gammaln(1 + x) - wanted  # noqa: E731
        inverse = optimize.brentq(gap, 0, 1e3, xtol=1e-15)
        return family(short(1 / inverse), scale=short(mean / special.gamma(1 + inverse)))
    scale = std / family.std()
    return family(float(mean - scale * family.mean()), float(scale))


def _bounded(family: Any, mean: float, std: float, low: float, high: float, text: str) -> Any:
    """The family's member that has these moments once it is truncated."""
    parent = _by_moments(family, mean, std)
    if low <= parent.support()[0] and parent.support()[1] <= high:
        return parent

    def member(x: np.ndarray) -> Truncated:
        is_positive = family.name in _POSITIVE
        centre = mean * math.exp(x[0] * std / mean) if is_positive else mean + x[0] * std
        return Truncated(_by_moments(family, centre, std * math.exp(x[1]), float), low, high, text)

    def misfit(x: np.ndarray) -> np.ndarray:
        try:
            law = member(x)
            return np.nan_to_num([(law.mean() - mean) / std, law.std() / std - 1], nan=1e3)
        except (ValueError, ArithmeticError):
            return np.full(2, 1e3)

    def slopes(x: np.ndarray) -> np.ndarray:
        return np.column_stack([misfit(x + step) - misfit(x - step) for step in _STEP * np.eye(2)])

    with np.errstate(all="ignore"):
        found = optimize.least_squares(
            misfit, np.zeros(2), lambda x: slopes(x) / (2 * _STEP), gtol=1e-14, max_nfev=200
        )
    if np.abs(found.fun).max() > _FIT:
        raise ValueError(
            f"no such law has the mean {mean:g} and the standard deviation {std:g} within these "
            "bounds. Widen the bounds, lower std, or use law: beta with both min and max"
        )
    return member(found.x.round(9))


def _spread(given: Mapping[str, float]) -> float:
    if "std" in given and "cov" in given:
        raise ValueError("give std or cov, and not both. cov is std divided by the mean")
    if "cov" in given:
        return positive("cov times the mean", positive("cov", given["cov"]) * abs(given["mean"]))
    return positive("std", given["std"])


def _needs(name: str, given: Mapping[str, float], *keys: str, also: Sequence[str] = ()) -> None:
    present = {"std" if key == "cov" else key for key in given}
    if not {*keys} <= present <= {*keys, *also}:
        listed = " and ".join(filter(None, [", ".join(keys[:-1]), keys[-1]]))
        extra = f", and may have {' and '.join(also)}" if also else ""
        other = _OTHER_FORMS.get(_NAMES.get(name, name), "") if "std" in keys else ""
        raise ValueError(f"the {name} law needs {other}{listed}{extra}, but this has {list(given)}")


def _from_statement(name: str, family: Any, given: dict[str, float], text: str) -> Any:
    low, high = given.get("min", -math.inf), given.get("max", math.inf)
    if family.name == "loguniform" or (family.name == "uniform" and "mean" not in given):
        _needs(name, given, "min", "max")
        if family.name == "uniform":  # With keywords, its description cannot be taken for a range.
            return family(loc=low, scale=_short(high - low))
        return family(low, high)
    if family.name == "triang":
        _needs(name, given, "min", "mode", "max")
        return family(_short((given["mode"] - low) / (high - low)), low, high - low)
    if family.name == "expon" and given.keys() == {"mean"}:
        return family(scale=positive("mean", given["mean"]))
    if family.name == "beta":
        _needs(name, given, "mean", "std", "min", "max")
        mean, std = given["mean"], _spread(given)
        if std >= (most := math.sqrt((mean - low) * (high - mean))):
            raise ValueError(f"within these bounds and with this mean, std must be below {most:g}")
        size = ((most / std) ** 2 - 1) / (high - low)
        return family(_short(size * (mean - low)), _short(size * (high - mean)), low, high - low)
    if _is_scipy_only(family):
        raise ValueError(f"give {name} by SciPy's own parameters: {', '.join(_parameters(family))}")
    _needs(name, given, "mean", "std", also=() if family.name == "uniform" else ("min", "max"))
    if family.name in _POSITIVE:
        positive(f"the mean of a {name} law", given["mean"])
    return _bounded(family, given["mean"], _spread(given), low, high, text)


def _is_scipy_only(family: Any) -> bool:
    """Whether a mean and a deviation cannot choose a member of the family."""
    if family.name in _POSITIVE:
        return False
    return bool(family.shapes) or not np.isfinite(family.std())


def _parameters(family: Any) -> list[str]:
    scale = ["scale"] if isinstance(family, stats.rv_continuous) else []
    return [*shape_names(family), "loc", *scale]


def _refuse_bounds_as_range(law: Any, given: Mapping[str, float]) -> None:
    """A bound beyond a law such as beta(a, b) was meant to stretch it, but can only truncate it."""
    start, end = law.support()
    if given.keys() & {"loc", "scale"} or not math.isfinite(end - start):
        return
    if -math.inf < given.get("min", start) < start or end < given.get("max", end) < math.inf:
        raise ValueError(
            f"{description(law)} lies from {start:g} to {end:g}, and with SciPy's parameters min "
            "and max only truncate it. To move or stretch it, give loc and scale"
        )


def _from_scipy(family: Any, given: dict[str, float], text: str) -> Any:
    own = {key: value for key, value in given.items() if key not in ("min", "max")}
    if mixed := [key for key in own if key not in _parameters(family)]:
        raise ValueError(
            f"{mixed[0]} does not go with SciPy's own parameters, {', '.join(_parameters(family))}"
            ". State the law in one way"
        )
    for shape in (key for key in shape_names(family) if key not in own):
        raise ValueError(f"{family.name} lacks its parameter {shape}")
    law = check_law("this law", family(**own))
    if own == given:
        return law
    if is_discrete(law):
        raise ValueError("min and max are only for continuous laws")
    _refuse_bounds_as_range(law, given)
    bounded = Truncated(law, given.get("min", -math.inf), given.get("max", math.inf), text)
    if not bounded.mass > 0:
        raise ValueError(f"{description(law)} has no values within min and max")
    return bounded


def _family(name: Any) -> Any:
    word = str(name).lower().replace("-", "").replace(" ", "")
    family = getattr(stats, _NAMES.get(word, word), None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        known = [*_NAMES, "uniform", "loguniform", "gamma", "beta"]
        raise ValueError(f"there is no law {name!r}, here or in SciPy; {suggest(word, known)}")
    return family


def stated_law(statement: Mapping[str, Any]) -> Any:
    """From a mapping such as {"law": "lognormal", "mean": 28000, "std": 2400}."""
    if "law" not in statement:
        raise ValueError("name its law, as in {law: normal, mean: 10, std: 2}")
    with at("law"):
        family = _family(name := statement["law"])
    # SciPy's parameters go with SciPy's names, since Weibull's and others' differ between books.
    own = _parameters(family) if name not in _NAMES or not family.shapes else []
    mode = ["mode"] * (family.name == "triang")
    check_keys(statement, ["law", *_STATED, *mode, *own], f"a {name} law", _SYNONYMS)
    given = {key: value for key, value in statement.items() if key != "law"}
    for key, value in given.items():
        with at(key):
            if isinstance(value, bool) or not isinstance(value, Real) or math.isnan(value):
                raise ValueError(f"{key} must be a plain number such as 2.8e4, not {value!r}")
        given[key] = float(value)
    low, high = given.get("min", -math.inf), given.get("max", math.inf)
    if not low < high:
        raise ValueError(f"min must be below max, but they are {low:g} and {high:g}")
    if not (low < given.get("mean", np.nextafter(low, high)) < high):
        raise ValueError("mean must lie between min and max")
    if not low <= given.get("mode", low) <= high:
        raise ValueError("mode must lie between min and max")
    text = f"{name}({', '.join(f'{key}={value:.12g}' for key, value in sorted(given.items()))})"
    if given.keys() & {*own}:
        return _from_scipy(family, given, text)
    return check_law("this law", _from_statement(name, family, given, text))


class Correlated(GaussianCopula):
    """Dependent inputs that each keep a name of their own."""

    def __init__(self, laws: Mapping[str, Any], of_scores: np.ndarray, stated: np.ndarray) -> None:
        super().__init__(list(laws.values()), of_scores)
        self.member_names = list(laws)
        self._settings = {"marginals": self._laws, "correlation": stated}


def _pearson(one: Any, other: Any) -> Callable[[float], float]:
    """The values' correlation, as a function of that of their normal scores."""
    scores, weights = special.roots_hermitenorm(_SCORES)
    scores, weights = scores[np.abs(scores) < 8], weights[np.abs(scores) < 8] / weights.sum()

    def values(law: Any, at: np.ndarray) -> np.ndarray:
        return quantiles(law, special.ndtr(at.clip(-8, 8)))

    first, second = (x - weights @ x for x in (values(one, scores), values(other, scores)))
    scale = math.sqrt((weights @ first**2) * (weights @ second**2))

    def correlation(rho: float) -> float:
        mixed = values(other, rho * scores[:, None] + math.sqrt(1 - rho**2) * scores)
        given_first = mixed @ weights
        return float((weights * first) @ (given_first - weights @ given_first)) / scale

    return correlation


def _of_scores(laws: Mapping[str, Any], entry: Any) -> tuple[str, str, float]:
    """Nataf's transformation, as in Liu and Der Kiureghian, "Multivariate distribution models
    with prescribed marginals and covariances"."""
    if not (isinstance(entry, list) and len(entry) == 3 and isinstance(entry[2], Real)):
        raise ValueError(
            f"a correlation is two inputs and a number, as in [a, b, 0.6], not {entry}"
        )
    *names, wanted = entry
    for name in map(str, names):
        if name not in laws:
            raise ValueError(f"there is no random input {name!r}; {suggest(name, laws)}")
        if is_discrete(laws[name]) or not np.isfinite(laws[name].std()):
            raise ValueError(f"{name} must be continuous, with a finite variance, to be correlated")
    if names[0] == names[1] or not -1 <= wanted <= 1:
        raise ValueError("a correlation is between two different inputs, and lies from -1 to 1")
    correlation = _pearson(laws[names[0]], laws[names[1]])
    least, most = correlation(-1), correlation(1)
    if not least - 1e-9 <= wanted <= most + 1e-9:
        raise ValueError(
            f"with these laws, the correlation of {names[0]} and {names[1]} can only lie from "
            f"{least:.4g} to {most:.4g}"
        )
    if not least + 1e-9 < wanted < most - 1e-9:
        return names[0], names[1], math.copysign(1, wanted)
    root = optimize.brentq(lambda rho: correlation(rho) - wanted, -1, 1, xtol=1e-11)
    return names[0], names[1], round(root, 8)


def with_correlations(laws: Mapping[str, Any], correlations: Any) -> dict[str, Any]:
    """Each set of inputs that depend on each other becomes one input, in the place of its first."""
    from scipy.sparse.csgraph import connected_components

    if not isinstance(correlations, list):
        raise ValueError("correlations must be a list, with entries such as [a, b, 0.6]")
    names, matrix, seen = list(laws), np.eye(len(laws)), set()
    stated = matrix.copy()
    for index, entry in enumerate(correlations):
        with at(index):
            *pair, rho = _of_scores(laws, entry)
            if frozenset(pair) in seen:
                raise ValueError(f"the correlation of {pair[0]} and {pair[1]} is given twice")
        seen.add(frozenset(pair))
        row, column = map(names.index, map(str, pair))
        matrix[row, column] = matrix[column, row] = rho
        stated[row, column] = stated[column, row] = entry[2]
    groups, found = connected_components(matrix != 0)[1], dict[str, Any]()
    for group in dict.fromkeys(groups):
        members = np.flatnonzero(groups == group)
        own, block = {names[k]: laws[names[k]] for k in members}, matrix[np.ix_(members, members)]
        if np.linalg.eigvalsh(block)[0] < -1e-8:
            raise ValueError(
                f"the correlations of {', '.join(own)} contradict each other. A pair that is not "
                "listed has the correlation 0, so list those too, or weaken the others"
            )
        joined = Correlated(own, block, stated[np.ix_(members, members)])
        found |= {" & ".join(own): joined} if len(own) > 1 else own
    return found
