"""What is needed to find, and to name, a mistake in a user's function."""

import inspect
import traceback
from pathlib import Path
from typing import Any

import numpy as np

from pyuq.models.layout import Layout

USER_ERRORS = (Exception, SystemExit)  # Old solvers exit where they should raise.


def explained(error: BaseException) -> str:
    """An exception from a user's code, and the line that raised it."""
    own = Path(__file__).parents[2]
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [
        frame
        for frame in frames
        if not (Path(frame.filename).is_relative_to(own) or frame.filename.startswith("<frozen"))
    ]
    where = f" ({Path(theirs[0].filename).name}, line {theirs[0].lineno})" if theirs else ""
    return f"{type(error).__name__}: {str(error).rstrip('.')}{where}"


def check_callable(f: Any, *arguments: str) -> Any:
    """`f`, if it can be called with so many arguments."""
    wanted = f"f must be a function f({', '.join(arguments)})"
    if not callable(f):
        raise ValueError(f"{wanted}, not {f!r}")
    try:
        signature = inspect.signature(f, follow_wrapped=False)
    except (TypeError, ValueError):  # Compiled functions may have none.
        return f
    try:
        signature.bind(*arguments)
    except TypeError:
        raise ValueError(f"{wanted}, but it takes ({', '.join(signature.parameters)})") from None
    return f


def agree(layout: Layout, one: np.ndarray, other: np.ndarray, share: float = 1e-6) -> bool:
    """To within `share` of their range. The default is what the order of a sum could change.

    Both have a row for each sample. Each `Output` is compared in its own unit.
    """
    if layout.parts:
        ones, others = layout.split(one), layout.split(other)
        return all(agree(x, ones[name], others[name], share) for name, x in layout.parts.items())
    finite = one[np.isfinite(one)]
    room = share * (np.ptp(finite) + 1e-4 * np.abs(finite).max()) if finite.size else 0
    return np.allclose(one, other, rtol=0, atol=room, equal_nan=True)
