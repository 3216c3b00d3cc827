"""One declaration of a model's parameters serves checking, `--set`, files and the workflow."""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY
from typing import Annotated, Any, ClassVar, TypeVar, dataclass_transform, get_origin

import pydantic
from pydantic import BeforeValidator, ConfigDict, Field, ValidationError, WrapValidator

from pyuq.interface.arguments import suggest
from pyuq.models.random_parameters import RandomParameters, is_law

T = TypeVar("T")
_POSITIONAL = 2  # parameters. The order of the rest is then free to change.


def _not_bool(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("Input should be a number")
    return value


NOT_BOOL = BeforeValidator(_not_bool)
Positive = Annotated[float, NOT_BOOL, Field(gt=0)]
Count = Annotated[int, NOT_BOOL, Field(ge=1)]


def either(what: str, names: Iterable[str] = ()) -> WrapValidator:
    """One message for a value that fits no part of a union, in place of one for each part."""

    def check(value: Any, validate: Callable[[Any], Any]) -> Any:
        try:
            return validate(value)
        except ValidationError:
            hint = f"; {suggest(value, names)}" if names else ""
            raise ValueError(f"must be {what}, not {value!r}{hint}") from None

    return WrapValidator(check)


def explain(error: Any) -> str:
    """One of a ValidationError's errors, as the end of a sentence about the value's name."""
    message = error["msg"].removeprefix("Value error, ")
    if message.startswith("Input should"):
        return f"{message.replace('Input should', 'must', 1)}, not {error['input']!r}"
    return message


def _with_keywords(annotations: dict[str, Any]) -> dict[str, Any]:
    """With the mark that makes a dataclass's later fields keyword-only."""
    fields = [name for name, kind in annotations.items() if get_origin(kind) is not ClassVar]
    return {name: annotations[name] for name in fields[:_POSITIONAL]} | {"_": KW_ONLY} | annotations


@dataclass_transform(frozen_default=True, field_specifiers=(Field,))
def declare(cls: type[T]) -> type[T]:
    """Make `cls` a frozen dataclass whose bad parameters raise a plain `ValueError`.

    All but its first two parameters are keyword-only. Given a law in place of a parameter, the
    class makes a model in which that parameter is random.
    """
    cls.__annotations__ = _with_keywords(cls.__annotations__)
    config = ConfigDict(extra="forbid", allow_inf_nan=False)
    checked: Any = pydantic.dataclasses.dataclass(cls, frozen=True, config=config)
    validate = checked.__init__
    names = list(inspect.signature(checked).parameters)

    def describe(error: Any) -> str:
        if not error["loc"]:
            return explain(error)
        name = error["loc"][0]
        if error["type"] == "unexpected_positional_argument":
            return f"only {' and '.join(names[:_POSITIONAL])} may go by position: name the rest"
        if error["type"] == "unexpected_keyword_argument":
            return f"there is no parameter {name!r}; {suggest(name, names)}"
        return f"{names[name] if isinstance(name, int) else name} {explain(error)}"

    def __init__(self: Any, /, *args: Any, **kwargs: Any) -> None:
        try:
            validate(self, *args, **kwargs)
        except ValidationError as failure:
            causes = "; ".join(dict.fromkeys(map(describe, failure.errors())))
            raise ValueError(f"{cls.__name__}: {causes}") from None

    def __new__(own: Any, /, *args: Any, **kwargs: Any) -> Any:
        given = dict(zip(names[:_POSITIONAL], args, strict=False)) | kwargs
        is_sound = len(given) == len(args) + len(kwargs)  # Otherwise __init__ says what is wrong.
        if is_sound and any(map(is_law, given.values())):
            return RandomParameters(own, given)
        return object.__new__(own)

    # What `help` and the manual show: the parameters, without the annotations that check them.
    signature = inspect.signature(checked)
    shown = [one.replace(annotation=one.empty) for one in signature.parameters.values()]
    first = inspect.Parameter("self", inspect.Parameter.POSITIONAL_ONLY)
    vars(__init__)["__signature__"] = inspect.Signature([first, *shown])
    __init__.__module__, __init__.__qualname__ = cls.__module__, f"{cls.__qualname__}.__init__"
    vars(__new__)["__signature__"] = vars(__init__)["__signature__"]
    checked.__init__, checked.__new__ = __init__, staticmethod(__new__)
    return checked
