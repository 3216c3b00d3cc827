"""What every public estimator does with its arguments, before its own code runs."""

import functools
import inspect
import re
import textwrap
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, ParamSpec, TypeVar, get_args

from pyuq.interface.arguments import suggest
from pyuq.interface.options import DECLARED, DEFAULTS, checked_options, declared_in
from pyuq.models.given import model_or_case

P = ParamSpec("P")
R = TypeVar("R")


def with_options(function: Callable[P, R]) -> Callable[P, R]:
    """Spell out `**options: Unpack[Group]` in the signature and the docstring, and check them.

    The name of a case file is replaced by its model.
    """
    signature = inspect.signature(function)
    *named, packed = signature.parameters.values()
    group = declared_in(*get_args(packed.annotation))
    defaults = {name: value for name, value in DEFAULTS.items() if name not in signature.parameters}

    @functools.wraps(function)
    def estimator(*args: Any, **given: Any) -> R:
        for name in given.keys() - group.keys() - {one.name for one in named}:
            hint = suggest(name, [*(one.name for one in named[1:]), *group])
            raise TypeError(
                f"{function.__name__}() got an unexpected keyword argument {name!r}; {hint}"
            )
        shared = checked_options({name: given[name] for name in group if name in given})
        args = (*map(model_or_case, args[:1]), *args[1:])
        given |= {"model": model_or_case(given["model"])} if "model" in given else {}
        return function(*args, **defaults | given | shared)

    keyword = partial(inspect.Parameter, kind=inspect.Parameter.KEYWORD_ONLY)
    spelt = [
        keyword(name, default=option.default, annotation=kind)
        for name, (kind, option) in reversed(group.items())
    ]
    estimator.__signature__ = signature.replace(parameters=named + spelt)  # type: ignore[attr-defined]
    estimator.__doc__ = _documented(function, [one.name for one in named + spelt])
    return estimator


def _documented(function: Callable, names: Sequence[str]) -> str:
    """With an entry under "Parameters" for each option that has none of its own there."""
    text, heading = inspect.getdoc(function) or "", "\n\nParameters\n----------"
    head, mark, examples = text.partition("\n\nExamples\n")
    head, _, own = head.partition(heading)
    described = re.findall(r"\w+", " ".join(re.findall(r"^\S.*", own, re.MULTILINE)))
    entries = [
        f"\n{name}\n{textwrap.indent(textwrap.fill(DECLARED[name][1].help, 92), '    ')}"
        for name in names
        if name in DECLARED and name not in described
    ]
    return "".join([head, heading, own, *entries, mark, examples])
