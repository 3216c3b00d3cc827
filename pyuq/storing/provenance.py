"""What a store or a checkpoint knows of the model that made its samples."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from pyuq.models.protocol import Model
from pyuq.storing.digest import solver_digest

_KNOWN_DIGESTS = 16  # the latest that are kept, beside the first
# Two draws of an input are the same if they differ by no more than these shares of its spread and
# of its size. Other processors and versions of SciPy round differently.
_INPUT_SPREAD, _INPUT_SIZE = 1e-6, 2e-13


def differences(then: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    """A phrase for each setting that a file and this run do not share."""

    def shown(value: Any) -> str:
        return "not given" if value is None else repr(value)

    return [
        f"{name} is {shown(then.get(name))} there and {shown(now.get(name))} here"
        for name in {**then, **now}
        if then.get(name) != now.get(name)
    ]


def spread(values: np.ndarray) -> np.ndarray:
    """Of each column. A heavy tail does not widen it."""
    low, high = np.quantile(values, [0.1, 0.9], axis=0)
    return high - low


def same_inputs(then: np.ndarray, now: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    return np.isclose(now, then, _INPUT_SIZE, _INPUT_SPREAD * spreads, equal_nan=True)


class Provenance:
    """Compares a model's solver with the `record` of an earlier run, if there is one."""

    def __init__(self, model: Model, record: Mapping[str, Any] | None) -> None:
        self._model, self.digest = model, solver_digest(model)
        self._known: list[str] = list(record["digests"]) if record else []
        # It stays with the samples, since later runs mix the two solvers' outputs too.
        self.warning: str | None = record["warning"] if record else None

    @property
    def has_changed(self) -> bool:
        return bool(self._known) and self.digest.value not in self._known

    @property
    def is_unchanged(self) -> bool:
        """Whether that is shown without solving."""
        return self.digest.value in self._known and not self.digest.unseen

    def report(self, holder: str, checked: int, total: int) -> None:
        """Tell the user that `checked` of the `total` solves in a file were found to agree."""
        found = f"{checked:,} of its {total:,} solves were checked by solving again"
        found += ", and agree" * bool(checked)
        if self.has_changed:
            self.warning = (
                f"the solver's code has changed since {holder} was made, or a value or package "
                f"that it uses has, which may be pyuq itself. {found}. If the change can affect "
                "any of the others, this result is wrong: start again with a new file"
            )
            return
        reason = f"it depends on {self.digest.unseen}"
        if not self._known:
            reason = "that file has no record of it that this release can compare"
        message = f"the solver may have changed since {holder} was made: {reason}. {found}"
        warnings.warn(message, RuntimeWarning, stacklevel=2)

    def record(self) -> dict[str, Any]:
        """In JSON's types. The digest is taken again, as a solver may keep a count or a cache."""
        now = solver_digest(self._model).value
        first, *later = dict.fromkeys([*self._known, self.digest.value, now])
        return {"digests": [first, *later[-_KNOWN_DIGESTS:]], "warning": self.warning}
