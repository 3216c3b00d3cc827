"""What is needed of SciPy's distributions of one variable, old and new."""

from typing import Any

import numpy as np

from pyuq.inputs import tables

_FEW_VALUES = 4


def inverse(law: Any) -> Any:
    return getattr(law, "ppf", None) or getattr(law, "icdf", None)


def shape_names(family: Any) -> list[str]:
    """The parameters that one of SciPy's families takes before loc and scale."""
    return (family.shapes or "").replace(",", " ").split()


def description(law: Any) -> str:
    """Frozen distributions print their address, which would not last from run to run."""
    if hasattr(law, "dist") and hasattr(law, "kwds"):
        settings = [*map(str, law.args), *(f"{key}={value}" for key, value in law.kwds.items())]
        return f"{law.dist.name}({', '.join(settings)})"
    text = str(law)
    return getattr(law, "name", None) or type(law).__name__ if " at 0x" in text else text


def is_discrete(law: Any) -> bool:
    """SciPy's newer classes all have a pmf and a pdf, so their base class must tell.

    Their pmf is no test: that of a transformed distribution recurses without end.
    """
    bases = {base.__name__ for base in type(law).__mro__}
    if not hasattr(law, "pmf") or bases & {"ContinuousDistribution", "Mixture"}:
        return False
    try:
        return bool(law.pmf(inverse(law)(0.5)) > 0)
    except NotImplementedError:
        return False


def rarest(law: Any) -> float:
    """The chance of a discrete law's rare values, or 1 for any other law.

    Any of a few values, or of those that were listed, may matter by itself. In a long series such
    as Poisson's, it is those that carry its own variance.
    """
    if not (is_discrete(law) and hasattr(law, "support")):
        return 1.0
    chances = getattr(getattr(law, "dist", law), "pk", None)
    low, high = law.support()
    if chances is None and high - low < _FEW_VALUES:
        chances = law.pmf(np.arange(low, high + 1))
    if chances is not None:
        return float(chances[chances > 0].min())
    kurtosis = law.kurtosis() if hasattr(law, "kurtosis") else law.stats("k") + 3
    return 1 / float(kurtosis) if 1 < kurtosis < np.inf else 1.0


def quantiles(law: Any, uniforms: np.ndarray) -> np.ndarray:
    """SciPy's checks take several times as long as the commonest laws' values, and its iterations
    a hundred times as long as a table."""
    from scipy import special, stats

    name = getattr(getattr(law, "dist", None), "name", None)
    known = name in ("norm", "uniform") or name in tables.FAMILIES
    if not known or type(law.dist) is not type(family := getattr(stats, str(name))):
        return inverse(law)(uniforms)
    shapes = shape_names(family)
    given = dict(zip((*shapes, "loc", "scale"), law.args, strict=False))
    settings = {"loc": 0, "scale": 1} | given | law.kwds
    if name in tables.FAMILIES:
        own = tuple(float(settings[shape]) for shape in shapes)
        standard = tables.standard_quantiles(family, own, uniforms)
    else:
        standard = special.ndtri(uniforms) if name == "norm" else uniforms
    return standard * settings["scale"] + settings["loc"]


def check_law(name: str, law: Any) -> Any:
    if not inverse(law):
        raise ValueError(
            f"{name} must be a distribution of one variable, with a ppf or an icdf, not {law!r}. "
            "pyuq.inputs has constants, data, dependent inputs, paths and fields"
        )
    try:
        median = np.asarray(inverse(law)(0.5), float)
    except TypeError as error:
        raise ValueError(f"{name} lacks its parameters: {error}") from None
    if median.shape or not np.isfinite(median):
        raise ValueError(
            f"{name}, {description(law)}, has the median {median}: check its parameters, and give "
            "each input a distribution of its own"
        )
    return law
