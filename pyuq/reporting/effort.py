"""The report's sections on the solves that failed, and on the work."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pyuq.plots.statistics import failure_panel
from pyuq.reporting.blocks import Picture, as_amount, as_count, as_number, as_share, solves_in_words
from pyuq.reporting.methods import plural
from pyuq.reporting.run import Run
from pyuq.reporting.tables import Grid
from pyuq.stats.rounding import to_digits

_LISTED_FAILURES, _LISTED_INPUTS = 10, 6


def failures_section(run: Run) -> Iterator[Any]:
    report, word = run.failures, run.level_word.capitalize()
    if not run.failed_solves:
        yield from ["No solve failed."] * bool(report)
        return
    yield f"{run.failed_solves} No error allows for the failed solves."
    if not report:
        return
    failed = sum(count for _, count, _ in report["levels"])
    rows = [(*map(as_count, (k, n, bad)), as_share(bad, n)) for k, bad, n in report["levels"]]
    yield Grid("Failures by level", [word, "Solves", "Failed", "Share"], rows)
    if not (solves := report["solves"]):
        return
    among = f"{len(solves):,} of the failures" if len(solves) < failed else "the failures"
    causes = Counter(one["cause"] for one in solves).most_common(_LISTED_FAILURES)
    counts = [(cause, as_count(count)) for cause, count in causes]
    yield Grid("Causes", ["Cause", "Solves"], counts, f"The most common causes among {among}.")
    names = list(
        dict.fromkeys([*report["clusters"], *(x for one in solves for x in one["inputs"])])
    )
    places = {x: np.array([one["inputs"].get(x, math.nan) for one in solves]) for x in names}
    if names:
        draw = partial(failure_panel, names=names[:2], sound=run.inputs, failed=places)
        note = f"The inputs of {among}, on any level."
        if all(name in run.inputs for name in names[:2]):
            note += f" The grey points are only {solves_in_words(run, len(run.inputs[names[0]]))}."
        yield Picture("Failures", [("", draw)], note)

    yield _failed_solves(word, solves, places, among)


def _failed_solves(word: str, solves: Sequence[Any], places: dict[str, Any], among: str) -> Grid:
    def grid(names: Sequence[str], count: int, texts: Sequence[str]) -> Grid:
        rows = []
        for row, one in enumerate(solves[:count]):
            replay = ", ".join(f"{name}={value}" for name, value in one["sample"].items())
            inputs = (as_number(places[name][row], 5) for name in names)
            rows.append([as_count(one["level"]), *inputs, *[replay, one["cause"]][: len(texts)]])
        return Grid("Failed solves", [word, *names, *texts], rows)

    texts, can_replay = ["Arguments of pyuq.replay", "Cause"], bool(solves[0]["sample"])
    shown = grid(list(places)[:_LISTED_INPUTS], _LISTED_FAILURES, texts[:can_replay])
    note = f"The CSV file lists {among}, with {plural(len(places), 'input')} and the cause."
    return replace(shown, note=note, data=grid(list(places), len(solves), texts))


def work_section(run: Run) -> Iterator[Any]:
    if run.is_analysis:
        return
    seconds = f"{to_digits(run.seconds, 3)} core-seconds"
    if run.work_unit == "seconds":
        yield f"The run's solves took {seconds}, which is its measure of work."
    else:
        yield f"The solves cost {as_amount(run.work).text} in the model's units, or {seconds}."
    if "output" in run.details:
        yield "That is for the whole run, which may have answered other questions too."
    if run.solves:
        cost = run.levels.get("fine_work", run.levels["work"])
        each = dict(zip(run.levels["level"].tolist(), cost.tolist(), strict=True))
        rows = [
            (
                as_count(k),
                as_count(n),
                as_amount(one := each.get(k, math.nan)),
                as_share(n * one, run.work),
            )
            for k, n in run.solves.items()
        ]
        columns = [run.level_word.capitalize(), "Solves", "Work of one", "Share of the work"]
        note = "A correction's sample is two solves." * (
            len(rows) > 1 and "weight" not in run.levels and not run.chance
        )
        if run.solves.keys() - each.keys():
            note += " A dash is a level that the estimate's level table leaves out."
        yield Grid("Work by level", columns, rows, note)
    if purposes := {name: work for name, work in run.details.get("work", {}).items() if work}:
        parts = [(name, as_amount(x), as_share(x, run.work)) for name, x in purposes.items()]
        note = "Why the samples were taken. Those of any step may serve the estimate too."
        yield Grid("Work by purpose", ["Purpose", "Work", "Share"], parts, note)
    if "reason" in run.details:
        yield f"The planner's reason: {run.details['reason']}"
