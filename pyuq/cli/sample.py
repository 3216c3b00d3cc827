"""`pyuq screen`, `pyuq run`, `pyuq sensitivity` and `pyuq probability`."""

import ast
import inspect
import json
import warnings
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

import pyuq
from pyuq.cli.flags import with_flags
from pyuq.cli.output import Json, check_result_path, finish, reporter
from pyuq.cli.ranks import on_first_rank
from pyuq.estimators import estimator
from pyuq.interface.arguments import positive, suggest
from pyuq.interface.errors import EarlyWarning, StatisticsWarning
from pyuq.interface.options import DECLARED, DEFAULTS, OfScreening, Timed
from pyuq.planning.catalogue import METHODS, MULTILEVEL_METHODS

ModelName = Annotated[
    str,
    typer.Argument(
        help="A built-in model (see `pyuq models`), a YAML case file, file.py:name or module:name."
    ),
]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=VALUE", help="Set a parameter of the model. May be repeated."),
]
Out = Annotated[Path | None, Option(help="A NetCDF file to save the result in.")]
Selection = Annotated[
    str | None, Option(metavar="NAME", help="Use only this one of the model's outputs.")
]
Mpi = Annotated[
    bool | None,
    Option(
        "--mpi/--no-mpi",
        help="Whether to run on MPI ranks. By default it does under mpiexec or srun.",
    ),
]
Progress = Annotated[
    bool | None,
    Option(
        "--progress/--no-progress",
        help="Show a progress bar, or write progress lines to a log. On by default.",
    ),
]


@with_flags(
    ["max_level", "samples", *OfScreening.__annotations__],
    samples="The number of samples on every level, or one number per level.",
)
def screen(
    model: ModelName,
    settings: Settings = None,
    rmse: Annotated[
        float | None, Option(help="Also recommend a method for reaching this RMSE.")
    ] = None,
    output: Selection = None,
    out: Out = None,
    mpi: Mpi = None,
    progress: Progress = None,
    as_json: Json = False,
    **flags: Any,
) -> None:
    """Measure how fast a model's levels converge."""
    flags |= {"samples": _counts(flags["samples"]), "output": output}
    report = reporter(as_json, None if rmse is None else positive("--rmse", rmse))
    command = partial(_sample, pyuq.screen, model, settings, flags, out, progress, report)
    on_first_rank(command, mpi, flags["threads"])


@with_flags(DECLARED)
def run(
    model: ModelName,
    settings: Settings = None,
    method: Annotated[
        str, Option(help=f"One of {', '.join(METHODS[1:])}, or estimate, which chooses for you.")
    ] = "estimate",
    output: Selection = None,
    out: Out = None,
    mpi: Mpi = None,
    progress: Progress = None,
    as_json: Json = False,
    **flags: Any,
) -> None:
    """Estimate a model's mean and variance, or other statistics."""
    if method not in METHODS:
        raise ValueError(f"there is no method {method!r}; {suggest(method, METHODS)}")
    flags |= {name: tolerances(f"--{name}", flags[name]) for name in ("rmse", "rtol")}
    flags["output"] = output
    flags["levels"] = _counts(flags["levels"], listed=True, option="--levels")
    flags["samples"] = _counts(flags["samples"], listed=method in MULTILEVEL_METHODS)
    report = reporter(as_json)
    command = partial(_sample, estimator(method), model, settings, flags, out, progress, report)
    on_first_rank(command, mpi, flags["threads"])


@with_flags(
    [
        "budget",
        "min_level",
        "max_level",
        "max_work",
        "pilot",
        "replicates",
        "surrogate",
        *Timed.__annotations__,
    ]
)
def sensitivity(
    model: ModelName,
    settings: Settings = None,
    rmse: Annotated[
        str | None, Option(help="The error to reach in each index, or peak=0.01,drag=0.05.")
    ] = None,
    group: Annotated[
        list[str] | None,
        Option(metavar="NAME=INPUT,...", help="Treat these inputs as one group. May be repeated."),
    ] = None,
    out: Out = None,
    mpi: Mpi = None,
    progress: Progress = None,
    as_json: Json = False,
    **flags: Any,
) -> None:
    """Find which inputs matter most, by Sobol' indices."""
    groups = {name: text.split(",") for name, text in _pairs("--group", group or []).items()}
    flags |= {"rmse": tolerances("--rmse", rmse), "groups": groups or None}
    report = reporter(as_json)
    command = partial(_sample, pyuq.sensitivity, model, settings, flags, out, progress, report)
    on_first_rank(command, mpi, flags["threads"])


@with_flags(
    ["budget", "min_level", "max_level", "max_work", "pilot", *Timed.__annotations__],
    budget="Instead of --rtol: the total work to spend, including the search for failures.",
    min_level="The coarsest level to use.",
    pilot="The points in each sweep for failure regions, 128 by default.",
)
def probability(
    model: ModelName,
    settings: Settings = None,
    above: Annotated[
        list[str] | None,
        Option(
            metavar="[OUTPUT=]VALUE", help="The model fails if its output is above this threshold."
        ),
    ] = None,
    below: Annotated[
        list[str] | None,
        Option(
            metavar="[OUTPUT=]VALUE", help="The model fails if its output is below this threshold."
        ),
    ] = None,
    rtol: Annotated[
        float | None,
        Option(help="The error to reach, relative to the probability, such as 0.1 for 10%."),
    ] = None,
    rmse: Annotated[float | None, Option(help="The error to reach, as a probability.")] = None,
    crash_is_failure: Annotated[
        bool, Option("--crash-is-failure", help="Count a solve that crashes as a failure.")
    ] = False,
    output: Annotated[
        str | None, Option(metavar="NAME", help="The output that the threshold is for.")
    ] = None,
    out: Out = None,
    mpi: Mpi = None,
    progress: Progress = None,
    as_json: Json = False,
    **flags: Any,
) -> None:
    """Estimate a small probability of failure.

    It also finds the inputs at which the model is most likely to fail.
    """
    flags |= {"above": _thresholds("--above", above, output), "rtol": rtol, "rmse": rmse}
    flags |= {"below": _thresholds("--below", below, output), "crash_is_failure": crash_is_failure}
    report = reporter(as_json)
    command = partial(_sample, pyuq.probability, model, settings, flags, out, progress, report)
    on_first_rank(command, mpi, flags["threads"])


def _thresholds(flag: str, texts: list[str] | None, output: str | None) -> Any:
    if not texts:
        return None
    text = ",".join(texts)
    if output and "=" in text:
        raise ValueError(f"{flag} {text} names its output: leave out --output")
    try:
        if "=" in text:
            return {name: float(one) for name, one in _pairs(flag, text.split(",")).items()}
        return {output: float(text)} if output else float(text)
    except ValueError:
        raise ValueError(
            f"{flag} takes one number, or one for each output as in stress=250,drift=0.1, not "
            f"{text!r}"
        ) from None


def _sample(
    function: Callable[..., Any],
    name: str,
    settings: list[str] | None,
    options: dict[str, Any],
    out: Path | None,
    progress: bool | None,
    report: Callable[[Any], None],
    executor: Executor | None,
) -> None:
    from pyuq.models.registry import build_model

    model = build_model(name, parameters_of(settings or []))
    options = {
        k: x for k, x in options.items() if x is not None and (x is not False or DEFAULTS.get(k))
    }
    output, parts = options.pop("output", None), list(model.layout(0).parts)
    if len(parts) == 1 and function.__name__ in ("screen", "cmlmc", "mfmc", "mlblue"):
        output = output or parts[0]
    if output:
        if output.endswith(".nc") and output not in model.layout(0).outputs:
            raise ValueError(
                "--output chooses one of the model's outputs. To save a file, use --out"
            )
        model = pyuq.Selected(model, output)
    taken = inspect.signature(function).parameters
    for option in sorted(options.keys() - taken.keys()):
        others = [m for m in METHODS if option in inspect.signature(estimator(m)).parameters]
        flag = "--" + "no-" * (options[option] is False) + option.replace("_", "-")
        raise ValueError(
            f"{function.__name__} takes no {flag}: name a --method that does ({', '.join(others)})"
        )
    for option, parameter in list(taken.items())[1:]:
        if parameter.default is parameter.empty and option not in options:
            raise ValueError(f"{function.__name__} needs --{option}")
    if out is not None:
        check_result_path(out)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StatisticsWarning)  # The result lists them.
        warnings.simplefilter("always", EarlyWarning)
        result = function(model, progress=progress is not False, executor=executor, **options)
    finish(result, out, report)


def _pairs(flag: str, settings: list[str]) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for setting in settings:
        name, equals, text = (part.strip() for part in setting.partition("="))
        if not (name and equals):
            raise ValueError(f"{flag} takes NAME=VALUE, not {setting!r}")
        name = name.replace("-", "_") if flag == "--set" else name
        if name in pairs:
            raise ValueError(f"{flag} gives {name} twice")
        pairs[name] = text
    return pairs


def parameters_of(settings: list[str]) -> dict[str, Any]:
    return {name: _value(text) for name, text in _pairs("--set", settings).items()}


def tolerances(flag: str, text: str | None) -> Any:
    fault = f"{flag} takes a number, or drag=0.01,lift=1e-4, or drag:std=0.01, not {text!r}"
    if text and "=" in text and not all("=" in part for part in text.split(",")):
        raise ValueError(fault)
    pairs = _pairs(flag, text.split(",")) if text and "=" in text else {}
    try:
        return {name: float(one) for name, one in pairs.items()} or (text and float(text))
    except ValueError:
        raise ValueError(fault) from None


def _value(text: str) -> Any:
    """As JSON or Python spells it, such as false, False, .5 or (1, 2). Anything else is a word."""
    with suppress(ValueError):
        return json.loads(text)
    with suppress(ValueError, SyntaxError, TypeError):
        return json.loads(json.dumps(ast.literal_eval(text)))
    return text


def _counts(text: str | None, listed: bool = False, option: str = "--samples") -> Any:
    if text is None:
        return None
    parts = text.split(",")
    if any(part.startswith("0") and len(part) == 3 for part in parts[1:]):
        raise ValueError(f"{option} {text}: commas separate the levels, so write 10000 or 1e4")
    try:
        numbers = [float(part) for part in parts]
    except ValueError:
        raise ValueError(f"{option} takes numbers such as 1e4 or 800,200, not {text!r}") from None
    return numbers if listed or len(numbers) > 1 else numbers[0]
