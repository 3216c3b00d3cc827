"""The sections of a report. Each is a list of paragraphs, tables and pictures."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from pyuq.reporting import probability
from pyuq.reporting.blocks import Heading, as_number
from pyuq.reporting.effort import failures_section, work_section
from pyuq.reporting.indices import index_table, sensitivity_section
from pyuq.reporting.levels import levels_section
from pyuq.reporting.methods import paragraph
from pyuq.reporting.outputs import drawn_outputs, outputs_section, scatter_section, statistics_table
from pyuq.reporting.provenance import provenance
from pyuq.reporting.run import Run
from pyuq.reporting.tables import Grid


def sections(runs: Sequence[Run]) -> dict[str, list[Any]]:
    run = runs[0]
    if run.chance:
        own = probability.sections(run) | {"Sensitivity": sensitivity_section(runs[-1])}
    else:
        own = _of_statistics(runs)
    found = own | {
        "Work": _of_each(runs, work_section),
        "Methods": _of_each(runs, lambda one: [paragraph(one)]),
        "Provenance": _of_each(runs, lambda one: [provenance(one)]),
    }
    return {heading: blocks for heading, parts in found.items() if (blocks := list(parts))}


def _of_statistics(runs: Sequence[Run]) -> dict[str, Any]:
    run = runs[0]
    drawn = drawn_outputs(run)
    return {
        "Rates" if run.rates else "Statistics": [main_table(run)] if run.rows or run.rates else [],
        "Outputs": outputs_section(run, drawn),
        "Outputs against inputs": scatter_section(run, drawn),
        "Sensitivity": sensitivity_section(runs[-1]),
        "Model comparison" if "weight" in run.levels else "Grid convergence": levels_section(
            run, drawn
        ),
        "Failed solves": failures_section(run),
    }


def _of_each(runs: Sequence[Run], blocks: Any) -> Iterator[Any]:
    for heading, run in zip(("Statistics", "Sensitivity"), runs, strict=False):
        yield from [Heading(heading)] * (len(runs) > 1)
        yield from blocks(run)


def main_table(run: Run) -> Grid:
    if run.chance:
        return probability.main_table(run)
    if run.rates:
        rows = [
            (name, meaning, *map(partial(as_number, digits=3), x))
            for name, meaning, *x in run.rates
        ]
        note = "In powers of two per level, with a 95% interval. A dash is a rate not resolved."
        return Grid("Rates", ["Rate", "Meaning", "Value", "Low", "High"], rows, note)
    return index_table(run) if run.indices else statistics_table(run)
