"""Reads a distribution from text, which is never run as code."""

import ast
from typing import Any

from pyuq.inputs.laws import check_law
from pyuq.interface.arguments import did_you_mean

_LONGEST = 1000  # characters


def law_from_text(name: str, text: str) -> Any:
    """One of SciPy's distributions, as in "norm(10, 2)" or "lognorm(0.2, scale=5)"."""
    from scipy import stats

    kinds = stats.rv_continuous, stats.rv_discrete
    families = [key for key, value in vars(stats).items() if isinstance(value, kinds)]
    families += [key for key in ("Normal", "Uniform") if hasattr(stats, key)]
    try:
        call = ast.parse(text.strip(), mode="eval").body if len(text) <= _LONGEST else None
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        call = None
    match call:
        case ast.Call(ast.Name(id=family), given, named):
            if family not in families:
                close = did_you_mean(family, families) if len(family) > 3 else ""
                hint = close or "see scipy.stats for the names"
                raise ValueError(f"{name}: SciPy has no distribution {family!r}; {hint}")
            try:
                numbers = [float(ast.literal_eval(one)) for one in given]
                settings = {str(one.arg): float(ast.literal_eval(one.value)) for one in named}
                law = getattr(stats, family)(*numbers, **settings)
            except (ValueError, TypeError, OverflowError):
                raise ValueError(f"{name}: {text!r} does not give {family} its numbers") from None
            return check_law(name, law)
    raise ValueError(f"{name} must be a distribution such as norm(10, 2), not {text!r}")
