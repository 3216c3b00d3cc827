"""One declaration of a model's parameters serves checking, `--set`, files and the workflow."""

import functools
import inspect
from typing import Annotated, Any, TypeVar, dataclass_transform

import pydantic
from pydantic import BeforeValidator, ConfigDict, Field, ValidationError

from pyuq.arguments import suggest

T = TypeVar("T")


def _not_bool(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("Input should be a number")
    return value


NOT_BOOL = BeforeValidator(_not_bool)
Positive = Annotated[float, NOT_BOOL, Field(gt=0)]
Count = Annotated[int, NOT_BOOL, Field(ge=1)]


def explain(error: Any) -> str:
    """One of a ValidationError's errors, as the end of a sentence about the value's name."""
    message = error["msg"].removeprefix("Value error, ")
    if message.startswith("Input should"):
        return f"{message.replace('Input should', 'must', 1)}, not {error['input']!r}"
    return message


@dataclass_transform(frozen_default=True, field_specifiers=(Field,))
def declare(cls: type[T]) -> type[T]:
    """Make `cls` a frozen dataclass whose bad parameters raise a plain `ValueError`."""
    config = ConfigDict(extra="forbid", allow_inf_nan=False)
    checked: Any = pydantic.dataclasses.dataclass(cls, frozen=True, config=config)
    validate = checked.__init__
    names = list(inspect.signature(checked).parameters)

    def describe(error: Any) -> str:
        if not error["loc"]:
            return explain(error)
        name = error["loc"][0]
        if error["type"] == "unexpected_positional_argument":
            return f"it takes at most {len(names)} parameters"
        if error["type"] == "unexpected_keyword_argument":
            return f"there is no parameter {name!r}; {suggest(name, names)}"
        return f"{names[name] if isinstance(name, int) else name} {explain(error)}"

    @functools.wraps(validate)
    def __init__(self: Any, /, *args: Any, **kwargs: Any) -> None:
        try:
            validate(self, *args, **kwargs)
        except ValidationError as failure:
            causes = "; ".join(map(describe, failure.errors()))
            raise ValueError(f"{cls.__name__}: {causes}") from None

    checked.__init__ = __init__
    return checked
