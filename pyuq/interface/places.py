"""Marks an error with the setting that caused it, so that a file's reader can name the line."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from pyuq.interface.arguments import suggest

Place = tuple[str | int, ...]  # keys and indices, outermost first


@contextmanager
def at(*keys: str | int) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        vars(error)["place"] = (*keys, *place_of(error))
        raise


def place_of(error: ValueError) -> Place:
    return vars(error).get("place", ())


def check_keys(
    given: Any, known: Iterable[str], what: str, synonyms: Mapping[str, str] | None = None
) -> None:
    """`given` must be a mapping with only `known` keys. `synonyms` are other words for those."""
    known = list(known)
    if not isinstance(given, Mapping):
        raise ValueError(
            f"{what} must have keys and values, such as {known[0]}: ..., not {given!r}"
        )
    for key in (key for key in given if key not in known):
        meant = (synonyms or {}).get(str(key).lower(), str(key).lower())
        with at(key):
            raise ValueError(f"{what} has no key {key!r}; {suggest(meant, known)}")
