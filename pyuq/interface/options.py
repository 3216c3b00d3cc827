"""Every option of the estimators: its type, default, check and description.

An estimator takes groups of them as `**options`. `help()`, the command line and a study's schema
are all made from this file, so a new option is a line in a group here, and the code that uses it.
"""

import functools
import inspect
import re
import textwrap
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Annotated, Any, Literal, ParamSpec, TypedDict, TypeVar, get_args

from pyuq.interface.arguments import MOST_THREADS, SEED_LIMIT, model_or_case, positive, whole
from pyuq.interface.questions import checked_targets
from pyuq.interface.target import Target
from pyuq.system.files import PathLike

P = ParamSpec("P")
R = TypeVar("R")
Options = Mapping[str, Any]  # checked, and with every shared option's default filled in
REPLICATES = 16


@dataclass(frozen=True)
class Option:
    help: str
    check: Callable[[str, Any], Any] = lambda name, value: value  # of the name and a given value
    default: Any = None


def _whole(least: int, most: float = float("inf")) -> Callable[[str, Any], int]:
    return partial(whole, least=least, most=most)


def _boolean(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"{name} must be True or False, not {value!r}")
    return value


def _share(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < 1:
        raise ValueError(f"{name} is a share, at least 0 and under 1, such as 0.02, not {value!r}")
    return float(value)


def _weights(name: str, value: Any) -> str:
    if value not in ("plain", "optimal"):
        raise ValueError(f"{name} must be 'plain' or 'optimal', not {value!r}")
    return value


def _executor(name: str, value: Any) -> Executor:
    if isinstance(value, type):
        raise ValueError(f"{name} is a class: give {value.__name__}() instead")
    if not callable(getattr(value, "submit", None)):
        raise ValueError(f"{name} must be a concurrent.futures.Executor, not {value!r}")
    return value


class Execution(TypedDict, total=False):
    seed: Annotated[
        int | None, Option("By default one is drawn, and recorded.", _whole(0, SEED_LIMIT - 1))
    ]
    threads: Annotated[
        int | None,
        Option("By default every usable core. No result depends on it.", _whole(1, MOST_THREADS)),
    ]
    executor: Annotated[
        Executor | None, Option("Runs the blocks, each with `threads` threads.", _executor)
    ]
    checkpoint: Annotated[
        PathLike | None, Option("A file that the run saves itself in, and goes on from.")
    ]
    store: Annotated[
        PathLike | None, Option("A file that keeps every solve, so that none is made twice.")
    ]
    progress: Annotated[
        bool, Option("Show a progress bar, or write lines to a log.", default=False)
    ]


class Timed(Execution, total=False):
    max_seconds: Annotated[
        float | None, Option("A limit on the time. A run that meets a limit warns.", positive)
    ]


class Forgiving(TypedDict, total=False):
    max_failures: Annotated[
        float | None,
        Option(
            "The share of a level's solves that may fail; by default none. Every statistic is then "
            "over the samples that succeed.",
            _share,
        ),
    ]


class OfScreening(Execution, Forgiving, total=False): ...


class Limited(Timed, total=False):
    max_work: Annotated[float | None, Option("A limit, in the model's units.", positive)]


class Adaptation(Limited, total=False):
    """Of a run with a tolerance or a budget."""

    pilot: Annotated[
        int | None,
        Option(
            "The samples to start the first level with: 256 by default, or 64 if a surrogate fits. "
            "Finer levels get fewer. Raise it to meet a rare event, and lower it for an expensive "
            "solver.",
            _whole(4, 2**32),
        ),
    ]
    max_level: Annotated[int | None, Option("The finest level to use.", _whole(0))]


class Targeted(TypedDict, total=False):
    target: Annotated[
        Target | str | Sequence[Target | str] | Mapping[str, Any],
        Option(
            "The statistic to estimate: 'mean', 'variance', 'std', or `Quantile(p)`, `CVaR(p)` or "
            "`Exceedance(t)`, which as text are 'quantile:0.95' and so on. For several from one "
            "run, a list of them or a dict of lists by output, which as text are 'mean,std' or "
            "'peak=mean,peak=std'.",
            checked_targets,
            "mean",
        ),
    ]
    rtol: Annotated[
        Mapping[Any, float] | float | None,
        Option(
            "A tolerance relative to the result, for each named output, or a dict of them by "
            "output. With an absolute one too, the looser holds.",
            lambda name, value: value if isinstance(value, Mapping) else positive(name, value),
        ),
    ]


class OfEstimates(Adaptation, Forgiving, Targeted, total=False): ...


class OfFidelities(Limited, Forgiving, Targeted, total=False): ...


class WithLaws(OfEstimates, total=False):
    bins: Annotated[
        int | None, Option("Keep the `distribution` too, on so many values.", _whole(4, 2**16))
    ]
    moments: Annotated[bool, Option("Keep central moments 2 to 4 too.", _boolean, False)]


class AtRandomPoints(WithLaws, total=False): ...


class Fitting(TypedDict, total=False):
    surrogate: Annotated[
        bool,
        Option(
            "Whether polynomials that are fitted to the solves may serve as control variates. They "
            "do so only where that is measured to save work.",
            _boolean,
            True,
        ),
    ]


class OfAutomatic(AtRandomPoints, Fitting, total=False): ...


class Replicated(TypedDict, total=False):
    replicates: Annotated[
        int,
        Option(
            f"The scramblings, whose spread gives the error bar: {REPLICATES} by default, and with "
            "`rmse` at least 8.",
            _whole(2, 4096),
            REPLICATES,
        ),
    ]


class Multilevel(TypedDict, total=False):
    min_level: Annotated[
        int, Option("The level that the sum starts on. `advise` finds the best.", _whole(0), 0)
    ]


class AtSobolPoints(WithLaws, Replicated, total=False): ...


class OfSensitivity(Adaptation, Forgiving, Replicated, Multilevel, Fitting, total=False): ...


class Weighted(Multilevel, total=False):
    weights: Annotated[
        Literal["plain", "optimal"],
        Option(
            "'plain' adds the corrections up. With a tolerance on a mean, 'optimal' weights each "
            "level for the least work, and extrapolates by a declared weak order.",
            _weights,
            "plain",
        ),
    ]


class RandomMultilevel(AtRandomPoints, Weighted, total=False): ...


class SobolMultilevel(AtSobolPoints, Weighted, total=False): ...


class _Named(TypedDict):
    """Those that an estimator names in its signature, since it checks them together."""

    rmse: Annotated[
        Mapping[Any, float] | float,
        Option("The root-mean-square error to reach, bias included, or one for each named output."),
    ]
    level: Annotated[int, Option("With `samples`, in place of `rmse`: the one level to use.")]
    samples: Annotated[Sequence[int], Option("In place of `rmse`: a count, or one for each level.")]
    allocation: Annotated[
        Literal["giles", "lye"],
        Option(
            'How mlmc shares `rmse` between the levels. "giles" gives the least work. "lye" bounds '
            "the error by the sum of the levels' standard errors, which takes more."
        ),
    ]
    tolerance: Annotated[float, Option("That cmlmc's `total_error(confidence)` is to stay under.")]
    confidence: Annotated[float, Option("With which cmlmc's `tolerance` holds; 0.95 by default.")]
    levels: Annotated[Sequence[int], Option("Those for mfmc or mlblue, the trusted one last.")]
    budget: Annotated[
        float, Option("In place of `rmse`: the work to spend for the least error, pilot included.")
    ]


def _declared(*groups: Any) -> dict[str, tuple[Any, Option]]:
    return {k: get_args(hint) for group in groups for k, hint in group.__annotations__.items()}


_SHARED = _declared(RandomMultilevel, SobolMultilevel, Fitting)
DECLARED = _declared(_Named) | _SHARED  # each one's type and `Option`
DEFAULTS = {name: option.default for name, (_, option) in _SHARED.items()}


def checked_options(given: Options) -> dict[str, Any]:
    """Shared options. None stands for the default where that is None."""
    return {
        name: value if value is None is DEFAULTS[name] else _SHARED[name][1].check(name, value)
        for name, value in given.items()
    }


def is_limited(options: Options) -> bool:
    return options["max_work"] is not None or options["max_seconds"] is not None


def with_options(function: Callable[P, R]) -> Callable[P, R]:
    """Spell out `**options: Unpack[Group]` in the signature and the docstring, and check them."""
    signature = inspect.signature(function)
    *named, packed = signature.parameters.values()
    group = _declared(*get_args(packed.annotation))
    defaults = {name: value for name, value in DEFAULTS.items() if name not in signature.parameters}

    @functools.wraps(function)
    def estimator(*args: Any, **given: Any) -> R:
        for name in given.keys() - group.keys() - {one.name for one in named}:
            raise TypeError(f"{function.__name__}() got an unexpected keyword argument {name!r}")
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
