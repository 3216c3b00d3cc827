"""Turns a run's `target`, `rmse` and `rtol` into one question for each output and statistic."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from pyuq.interface.arguments import positive, suggest
from pyuq.interface.target import Exceedance, Target, Tolerance, checked_target

Key = tuple[str, Target]  # an output's name, and a statistic of it


class Question(NamedTuple):
    output: str
    target: Target
    tolerance: Tolerance | None = None

    @property
    def key(self) -> Key:
        return self.output, self.target


def checked_targets(name: str, value: Any) -> Any:
    """One target, a list of them, or a dict of such lists by output.

    As text they are separated by commas, and "peak=std" is a target of the output peak.
    """
    if isinstance(value, str):
        return _from_text(name, value)
    if isinstance(value, Mapping) and value:
        return {str(output): _listed(f"{name}[{output!r}]", own) for output, own in value.items()}
    return _listed(name, value) if isinstance(value, list | tuple) else checked_target(name, value)


def _listed(name: str, value: Any) -> list[Target]:
    if not (given := value if isinstance(value, list | tuple) else [value]):
        raise ValueError(f"{name} must list at least one statistic")
    return list(dict.fromkeys(checked_target(name, one) for one in given))


def _from_text(name: str, text: str) -> Any:
    with suppress(ValueError):
        return checked_target(name, text)
    words = [word.strip() for word in text.split(",")]
    if all("=" in word for word in words):
        by_output: dict[str, list[str]] = {}
        with suppress(ValueError):  # "quantile=0.95" names no output.
            return _listed(name, words)
        for output, _, target in (word.partition("=") for word in words):
            by_output.setdefault(output.strip(), []).append(target.strip())
        return checked_targets(name, by_output)
    return _listed(name, words) if len(words) > 1 else checked_target(name, text)


def are_several(target: Any, rmse: Any, rtol: Any) -> bool:
    """Whether these arguments ask for a result with an estimate for each question."""
    by_statistic = isinstance(rmse, Mapping) and not all(isinstance(key, str) for key in rmse)
    return isinstance(target, list | dict) or isinstance(rtol, Mapping) or by_statistic


def kind_of(target: Target) -> str:
    return str(target).partition(":")[0]


def unit_of(target: Target, unit: str) -> str:
    """That of a statistic of an output in this `unit`."""
    if target == "variance" and unit:
        return f"{unit}²" if unit.isalpha() else f"({unit})²"
    return "" if isinstance(target, Exceedance) else unit


def matching(given: Any, keys: Iterable[Key]) -> list[Key]:
    """Those that `given` stands for: an output, a statistic, or the pair of both.

    A statistic may be given by its kind, such as "quantile". As text the pair is "peak:std".
    """
    keys = list(keys)
    if isinstance(given, tuple) and len(given) == 2:
        return _of_statistic(given[1], [key for key in keys if key[0] == given[0]])
    if found := [key for key in keys if key[0] == given] or _of_statistic(given, keys):
        return found
    outputs = [name for name, _ in keys if str(given).startswith(f"{name}:")]
    return matching((outputs[0], given[len(outputs[0]) + 1 :]), keys) if outputs else []


def _of_statistic(given: Any, keys: Sequence[Key]) -> list[Key]:
    with suppress(ValueError):
        given = checked_target("target", given)
    return [key for key in keys if given in (key[1], kind_of(key[1]))]


def described(keys: Iterable[Key]) -> str:
    """For a message about a key that matches none."""
    targets: dict[str, list[str]] = {}
    for output, target in keys:
        targets.setdefault(output, []).append(str(target))
    parts = [f"{', '.join(own)} of {output}" for output, own in targets.items()]
    return "; ".join(parts[:8] + ["..."] * (len(parts) > 8))


def questions_of(units: Mapping[str, str], target: Any, rmse: Any, rtol: Any) -> list[Question]:
    """`units` has each of the model's outputs, and `target` has been checked."""
    if not isinstance(target, dict):
        target = dict.fromkeys(units, listed := target if isinstance(target, list) else [target])
        if len(set(units.values())) > 1 and any(isinstance(one, Exceedance) for one in listed):
            raise ValueError(
                "one threshold cannot serve outputs in different units: give target by output, as "
                f"{{{next(iter(units))!r}: [pyuq.Exceedance(...)], ...}}"
            )
    for name in target.keys() - units.keys():
        raise ValueError(f"target names {name!r}, which is not an output; {suggest(name, units)}")
    keys = [(name, one) for name, own in target.items() for one in own]
    absolute, relative = _spread("rmse", rmse, keys, True), _spread("rtol", rtol, keys, False)
    return [
        Question(*key, Tolerance(absolute.get(key), relative.get(key)))
        if key in absolute or key in relative
        else Question(*key)
        for key in keys
    ]


def _spread(name: str, given: Any, keys: Sequence[Key], has_unit: bool) -> dict[Key, float]:
    """The tolerance of each question that has one. The entry that names fewest questions holds."""
    if not isinstance(given, Mapping):
        return {} if given is None else dict.fromkeys(keys, positive(name, given))
    if not given:
        raise ValueError(f"{name} must give at least one output a tolerance")
    entries = []
    for entry, value in given.items():
        if not (found := matching(entry, keys)):
            raise ValueError(
                f"{name} names {entry!r}, which is not asked for. The run has {described(keys)}"
            )
        is_output = entry == found[0][0]
        if has_unit and is_output:  # A variance or a probability is not in the output's unit.
            in_unit = [key for key in found if kind_of(key[1]) not in ("variance", "exceedance")]
            found = in_unit or found
        entries.append((not is_output, -len(found), found, positive(f"{name}[{entry!r}]", value)))
    entries.sort(key=lambda entry: entry[:2])
    return {key: value for *_, found, value in entries for key in found}
