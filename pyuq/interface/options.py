"""Every option of the estimators: its type, default, check and description.

An estimator takes groups of them as `**options`. `help()`, the command line and a study's schema
are all made from this file, so a new option is a line in a group here, and the code that uses it.
"""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Annotated, Any, Literal, TypedDict, get_args

from pyuq.interface.arguments import MOST_THREADS, SEED_LIMIT, positive, whole
from pyuq.interface.questions import checked_targets
from pyuq.interface.target import Target
from pyuq.system.files import PathLike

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
        int | None,
        Option(
            "The seed of the random numbers. By default a new one is drawn, and recorded in "
            "the result.",
            _whole(0, SEED_LIMIT - 1),
        ),
    ]
    threads: Annotated[
        int | None,
        Option(
            "The number of threads. By default every usable core. No result depends on it.",
            _whole(1, MOST_THREADS),
        ),
    ]
    executor: Annotated[
        Executor | None,
        Option(
            "A concurrent.futures executor that solves the blocks of samples, each with "
            "`threads` threads.",
            _executor,
        ),
    ]
    checkpoint: Annotated[
        PathLike | None,
        Option("A file to save the run's progress in. If it exists, the run resumes from it."),
    ]
    store: Annotated[
        PathLike | None, Option("A file that keeps every solve, so that later runs can reuse them.")
    ]
    progress: Annotated[
        bool, Option("Show a progress bar, or write lines to a log.", default=False)
    ]


class Timed(Execution, total=False):
    max_seconds: Annotated[
        float | None,
        Option("A limit on the run time, in seconds. A run that reaches a limit warns.", positive),
    ]


class Forgiving(TypedDict, total=False):
    max_failures: Annotated[
        float | None,
        Option(
            "The fraction of a level's solves that may fail. By default none may. Every "
            "statistic is then computed from the samples that succeed.",
            _share,
        ),
    ]


class OfScreening(Execution, Forgiving, total=False): ...


class Limited(Timed, total=False):
    max_work: Annotated[
        float | None, Option("A limit on the total work, in the model's unit.", positive)
    ]


class Adaptation(Limited, total=False):
    """Of a run with a tolerance or a budget."""

    pilot: Annotated[
        int | None,
        Option(
            "The number of samples that the first level starts with: 256 by default. Finer "
            "levels get fewer. Increase it to catch a rare event, and decrease it for an expensive "
            "solver.",
            _whole(4, 2**32),
        ),
    ]
    max_level: Annotated[int | None, Option("The finest level to use.", _whole(0))]


class Targeted(TypedDict, total=False):
    target: Annotated[
        Target | str | Sequence[Target | str] | Mapping[str, Any],
        Option(
            "The statistic to estimate: 'mean', 'variance', 'std', `Quantile(p)`, `CVaR(p)` "
            "or `Exceedance(t)`. As text, write 'quantile:0.95' and so on. For several "
            "statistics from one run, give a list, or a dict of lists by output. As text, "
            "write 'mean,std' or 'peak=mean,peak=std'.",
            checked_targets,
            "mean",
        ),
    ]
    rtol: Annotated[
        Mapping[Any, float] | float | None,
        Option(
            "A tolerance relative to the result, such as 0.01 for 1%. It applies to each "
            "named output, or give one per output. If you give `rmse` too, the looser of the "
            "two applies.",
            lambda name, value: value if isinstance(value, Mapping) else positive(name, value),
        ),
    ]


class OfEstimates(Adaptation, Forgiving, Targeted, total=False): ...


class OfFidelities(Limited, Forgiving, Targeted, total=False): ...


class WithLaws(OfEstimates, total=False):
    bins: Annotated[
        int | None,
        Option("Also estimate the output's `distribution`, with this many bins.", _whole(4, 2**16)),
    ]
    moments: Annotated[
        bool, Option("Also estimate the central moments of orders 2 to 4.", _boolean, False)
    ]


class AtRandomPoints(WithLaws, total=False): ...


class Fitting(TypedDict, total=False):
    surrogate: Annotated[
        bool,
        Option(
            "Whether to use polynomials that are fitted to the solves as control variates. "
            "They are used only where they measurably save work.",
            _boolean,
            True,
        ),
    ]


class OfAutomatic(AtRandomPoints, Fitting, total=False): ...


class Replicated(TypedDict, total=False):
    replicates: Annotated[
        int,
        Option(
            "The number of independently scrambled sets of Sobol points, whose scatter gives the "
            f"error bar. It is {REPLICATES} by default, and must be at least 8 with `rmse`.",
            _whole(2, 4096),
            REPLICATES,
        ),
    ]


class Multilevel(TypedDict, total=False):
    min_level: Annotated[
        int, Option("The coarsest level to use. `advise` predicts the best one.", _whole(0), 0)
    ]


class AtSobolPoints(WithLaws, Replicated, total=False): ...


class OfSensitivity(Adaptation, Forgiving, Replicated, Multilevel, Fitting, total=False): ...


class Weighted(Multilevel, total=False):
    weights: Annotated[
        Literal["plain", "optimal"],
        Option(
            "'plain' adds up the corrections. With a tolerance or a budget, 'optimal' weights "
            "the levels to minimise the work, and uses Richardson extrapolation where the "
            "levels show an order of convergence.",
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
        Option(
            "The root-mean-square error to reach, including the bias, or one for each named output."
        ),
    ]
    level: Annotated[int, Option("With `samples`, instead of `rmse`: the single level to use.")]
    samples: Annotated[
        Sequence[int],
        Option("Instead of `rmse`: a fixed number of samples, or one number per level."),
    ]
    allocation: Annotated[
        Literal["giles", "lye"],
        Option(
            'How mlmc divides `rmse` among the levels. "giles" takes the least work. "lye" '
            "bounds the error by the sum of the levels' standard errors, which takes more."
        ),
    ]
    tolerance: Annotated[float, Option("For cmlmc: the limit on `total_error(confidence)`.")]
    confidence: Annotated[
        float,
        Option("For cmlmc: the probability that the error is within `tolerance`, 0.95 by default."),
    ]
    levels: Annotated[
        Sequence[int], Option("For mfmc or mlblue: the levels to use, with the trusted one last.")
    ]
    budget: Annotated[
        float,
        Option(
            "Instead of `rmse`: the total work to spend, including the pilot. The run "
            "minimises the error for it."
        ),
    ]


def declared_in(*groups: Any) -> dict[str, tuple[Any, Option]]:
    return {k: get_args(hint) for group in groups for k, hint in group.__annotations__.items()}


_SHARED = declared_in(RandomMultilevel, SobolMultilevel, Fitting)
DECLARED = declared_in(_Named) | _SHARED  # each one's type and `Option`
DEFAULTS = {name: option.default for name, (_, option) in _SHARED.items()}


def checked_options(given: Options) -> dict[str, Any]:
    """Shared options. None stands for the default where that is None."""
    return {
        name: value if value is None is DEFAULTS[name] else _SHARED[name][1].check(name, value)
        for name, value in given.items()
    }


def is_limited(options: Options) -> bool:
    return options["max_work"] is not None or options["max_seconds"] is not None
