"""One file for each method."""

from collections.abc import Callable
from importlib import import_module
from typing import Any


def estimator(name: str) -> Callable[..., Any]:
    return getattr(import_module(f"{__name__}.{name}"), name)
