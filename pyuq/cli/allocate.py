"""`pyuq allocate`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import pyuq
from pyuq.cli.output import Json, figure_path, print_json
from pyuq.cli.tables import Columns, Decimal, Delimiter, Encoding, print_table, reported
from pyuq.interface.arguments import positive

if TYPE_CHECKING:
    import numpy as np


_DEFAULT_BUDGET = 100  # samples of the trusted model
_WORTH_SHOWING = 0.99  # of the first plan's variance
_SOUND_PILOT = 10  # samples for each model in the plan


def allocate(
    file: Annotated[
        Path,
        Argument(help="A table of pilot runs, with one column per model and one row per sample."),
    ],
    budget: Annotated[
        float | None,
        Option(
            help="The total cost to spend. By default that of 100 samples of the trusted model."
        ),
    ] = None,
    rmse: Annotated[
        float | None, Option(help="The standard error to reach, instead of a budget.")
    ] = None,
    costs: Annotated[
        str | None,
        Option(
            metavar="C,C,...", help="The cost of one sample of each model, in the columns' order."
        ),
    ] = None,
    trusted: Annotated[
        str | None,
        Option(help="The high-fidelity model, whose mean you want. By default the most expensive."),
    ] = None,
    columns: Columns = None,
    out: Annotated[
        Path | None, Option(help="A .png, .pdf or .svg file to draw the plan in.")
    ] = None,
    delimiter: Delimiter = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    as_json: Json = False,
) -> None:
    """Plan a multi-fidelity run from a pilot's outputs and costs."""
    import numpy as np

    from pyuq.reading.parsing import Format, read_table
    from pyuq.reading.pilot import read_pilot

    if budget is not None and rmse is not None:
        raise ValueError("give --budget or --rmse, not both")
    out = out and figure_path(out, [file])
    with reported() as notes:
        table = read_table(file, Format(delimiter, decimal, encoding))
        names, outputs, prices = read_pilot(table, columns or [], _costs(costs), trusted)
        covariance = np.atleast_2d(np.cov(outputs - outputs[0], rowvar=False))
        if covariance[-1, -1] == 0:
            raise table.error(f"{names[-1]} is the same in every row, so there is nothing to plan")
        if rmse is not None:
            budget = _budget_for(covariance, prices, positive("--rmse", rmse))
        budget = _DEFAULT_BUDGET * prices[-1] if budget is None else positive("--budget", budget)
        plan = pyuq.allocate(covariance, prices, budget)
        best = pyuq.allocate(covariance, prices, budget, method="mlblue")
        used = np.count_nonzero(plan.samples)
        if len(outputs) < _SOUND_PILOT * used:
            notes.append(
                f"a pilot of {len(outputs)} samples is too optimistic about a plan for {used} "
                f"models, and its variance is rough: take {_SOUND_PILOT * used} or more"
            )
    spread = np.sqrt(np.diag(covariance))
    correlations = covariance[-1] / np.where(spread > 0, spread, np.inf) / spread[-1]
    if out is not None:
        from pyuq.plots.allocation import plot_allocation

        plot_allocation(names, prices, correlations, plan, out)
    report: dict[str, Any] = {"models": names, "trusted": names[-1], "pilot": len(outputs)}
    report["budget"] = float(budget)
    report |= {"costs": prices.tolist(), "correlations": correlations.tolist()}
    report |= {"samples": plan.samples.tolist(), "weights": plan.weights.tolist()}
    report |= {name: getattr(plan, name) for name in ("variance", "plain_variance", "work")}
    groups = [{"samples": count, "weights": weights.tolist()} for count, weights in best.groups]
    report["mlblue"] = {"groups": groups, "variance": best.variance, "work": best.work}
    report["figure"] = out and str(out)
    if as_json:
        print_json(report | {"warnings": notes})
    else:
        _print_plan(report)


def _costs(text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(part) for part in text.split(",")]
    except ValueError:
        raise ValueError(f"--costs takes numbers such as 0.5,12,300, not {text!r}") from None


def _budget_for(covariance: "np.ndarray", costs: "np.ndarray", rmse: float) -> float:
    """The least, within 1%, whose plan reaches this standard error."""
    plain = covariance[-1, -1] ** 0.5 / rmse
    if plain > 1e7:
        raise ValueError(f"--rmse {rmse:g} would take over 1e14 plain samples: raise it")
    low, high = costs[-1], math.ceil(plain**2) * costs[-1]
    while high > 1.01 * low:
        middle = math.sqrt(low) * math.sqrt(high)
        reached = pyuq.allocate(covariance, costs, middle).variance <= rmse**2
        low, high = (low, middle) if reached else (middle, high)
    return float(high)


def _print_plan(report: dict[str, Any]) -> None:
    print(
        f"{report['pilot']:,} pilot samples. The mean of {report['trusted']}, "
        f"for a budget of {report['budget']:.6g}:"
    )
    rows = [["", "cost", "correlation", "samples", "weight"]]
    columns = (report[key] for key in ("models", "costs", "correlations", "samples", "weights"))
    for name, cost, correlation, samples, weight in zip(*columns, strict=True):
        use = [f"{samples:,}", f"{weight:.6g}"] if samples else ["left out", ""]
        rows.append([name, f"{cost:.6g}", f"{correlation:.4f}", *use])
    print_table(rows)
    _print_error(report, report["plain_variance"])
    if (best := report["mlblue"])["variance"] < _WORTH_SHOWING * report["variance"]:
        print("\nBy MLBLUE, with new inputs for each group, and these weights on its means:")
        rows = [["group", "samples", *report["models"]]]
        for number, group in enumerate(best["groups"], 1):
            weights = (f"{weight:.8g}" if weight else "" for weight in group["weights"])
            rows.append([str(number), f"{group['samples']:,}", *weights])
        print_table(rows)
        _print_error(best, report["plain_variance"])
    else:
        print("MLBLUE would do no better.")
    if report["figure"]:
        print(f"figure: {report['figure']}")


def _print_error(plan: dict[str, Any], plain: float) -> None:
    print(
        f"standard error {math.sqrt(plan['variance']):.3g} at a cost of {plan['work']:.6g}: "
        f"{plan['variance'] / plain:.4f} of plain Monte Carlo's variance"
    )
