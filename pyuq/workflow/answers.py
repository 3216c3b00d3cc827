"""The estimates in a run's record: one for each output and statistic that its case asks for."""

from typing import Annotated, Any

from pydantic import AfterValidator

from pyuq.interface.questions import unit_of
from pyuq.interface.target import checked_target
from pyuq.workflow.records import Record

WHOLE = "value"  # the name of a model's whole output
TargetName = Annotated[str, AfterValidator(lambda text: str(checked_target("target", text)))]
Wanted = tuple[str | None, str | None]  # an output and a target. None stands for any.


def answer_records(result: Any, rmse: float) -> list[Record]:
    """Of an `Estimates`, or of an `Estimate` that was asked for `rmse`."""
    answers = getattr(result, "_answers", None) or {(WHOLE, result._statistic): result}
    return [
        one._as_data()
        | {"output": output, "statistic": str(target), "unit": unit_of(target, one._layout.unit)}
        | {"total_error": one.total_error(), "by_output": one is not result}
        | {"finest_level": int(one._table["level"][-1])}
        | ({"requested_rmse": rmse} if one is result else {})
        for (output, target), one in answers.items()
    ]


def answers_in(run: Record) -> list[Record]:
    """The record of a plain mean, made or predicted, is its own answer."""
    plain = {"output": WHOLE, "statistic": "mean", "unit": "", "by_output": False}
    return run.get("estimates") or [run | plain | {"value": run.get("mean")}]


def fits(wanted: Wanted, output: str, statistic: str) -> bool:
    return wanted[0] in (None, output) and wanted[1] in (None, statistic)


def answer_in(run: Record, wanted: Wanted) -> Record:
    """The study's schema has checked that exactly one fits."""
    (found,) = (one for one in answers_in(run) if fits(wanted, one["output"], one["statistic"]))
    return found


def subject(answers: list[Record]) -> str:
    """What they are of, for a label. It is empty for a plain mean."""
    names = [
        one["statistic"].replace(":", " ") + f" of {one['output']}" * (one["output"] != WHOLE)
        for one in answers
    ]
    return (
        ""
        if names == ["mean"]
        else ", ".join(names)
        if len(names) < 3
        else f"{len(names)} statistics"
    )
