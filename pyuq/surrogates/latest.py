"""A cache for values that are replaced as a run's samples grow."""

from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")


class Latest:
    """Each `place` keeps only the value for its latest `key`."""

    def __init__(self) -> None:
        self._known: dict[Any, tuple[Any, Any]] = {}

    def __call__(self, place: Any, key: Any, make: Callable[[], T]) -> T:
        if place not in self._known or self._known[place][0] != key:
            self._known[place] = key, make()
        return self._known[place][1]
