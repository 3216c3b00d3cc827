"""Gives a command a flag for each of the estimators' options that it takes."""

import inspect
from collections.abc import Callable, Iterable, Sequence
from functools import wraps
from typing import Annotated, Any, get_args, get_origin

from typer import Option

from pyuq.interface.options import DECLARED

_REPEATED = ("target", "rmse", "rtol")  # They are text, such as drag=0.01,lift=1e-4.


def _joined(name: str, texts: list[str] | None) -> str | None:
    """Several uses of a flag count as one with commas. Of plain numbers, the last holds."""
    if not texts:
        return None
    return ",".join(texts) if name == "target" or "=" in "".join(texts) else texts[-1]


def _parameter(name: str, text: str | None) -> inspect.Parameter:
    """A flag that is not given is None or False, so that the estimator's default holds."""
    kind, option = DECLARED[name]
    listed = get_origin(kind) is Sequence
    plain: Any = next((one for one in (kind, *get_args(kind)) if one in (bool, int, float)), str)
    plain = list[str] if name in _REPEATED else plain
    spelt = name.replace("_", "-")
    flag = Option(
        f"--{spelt}/--no-{spelt}" if option.default is True else f"--{spelt}",
        help=text or option.help.replace("`", ""),
        metavar="N[,N...]" if listed else "TEXT" if name in _REPEATED else None,
    )
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=False if plain is bool and not option.default else None,
        annotation=Annotated[(str if listed else plain) | None, flag],
    )


def with_flags(names: Iterable[str], **texts: str) -> Callable[[Callable], Callable]:
    """They come as `**flags`, after the third parameter. `texts` replace their descriptions."""

    def add(command: Any) -> Callable:
        signature = inspect.signature(command)
        *own, _ = signature.parameters.values()
        own[1:] = (one.replace(kind=one.KEYWORD_ONLY) for one in own[1:])
        taken = {"executor", *signature.parameters}
        flags = [_parameter(name, texts.get(name)) for name in names if name not in taken]
        repeated = [flag.name for flag in flags if flag.name in _REPEATED]

        @wraps(command)
        def flagged(**given: Any) -> None:
            command(**given | {name: _joined(name, given[name]) for name in repeated})

        flagged.__signature__ = signature.replace(parameters=[*own[:3], *flags, *own[3:]])  # type: ignore[attr-defined]
        flagged.__annotations__ |= {flag.name: flag.annotation for flag in flags}
        return flagged

    return add
