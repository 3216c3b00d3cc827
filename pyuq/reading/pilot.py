"""A pilot run: a column of outputs for each model, a row for each input, and the costs."""

import re
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyuq.reading.header import bare
from pyuq.reading.numbers import parse_number
from pyuq.reading.table import LABELS, SUMMARY, Table

_COST = r"(?:costs?|seconds|work)"
_COST_COLUMN = re.compile(rf"{_COST} (?:of )?(.+)|(.+) {_COST}")


class Pilot(NamedTuple):
    """The trusted model is last."""

    names: list[str]
    outputs: np.ndarray  # shape (samples, models)
    costs: np.ndarray


def read_pilot(
    table: Table, columns: Sequence[str], costs: Sequence[float] | None, trusted: str | None
) -> Pilot:
    """`costs` outrank the file's. By default the most expensive model is the trusted one."""
    rows, cost_row, labels = _sample_rows(table)
    cost_columns = _cost_columns(table)
    models = list(dict.fromkeys(map(table.find, columns))) or [
        column
        for column in table.numeric_columns()
        if column not in cost_columns.values() and column not in labels
    ]
    names = [table.label(column) for column in models]
    if not models or len(rows) < len(models) + 2:
        raise table.error(
            f"it has {len(rows)} rows for {len(models)} models. A pilot has a column for each "
            "model and a row for each sample, with at least two more samples than models"
        )
    if not columns:
        table.warn_of_unused()
    outputs = np.column_stack([table.numbers(column, rows) for column in models])
    whole = outputs == np.round(outputs)
    if not any(table.names) and whole[0].all() and not whole[1:].any():
        raise table.error(
            f"{table.place(rows[0])} has only whole numbers, which may be names or costs: "
            "start names with a letter, and a row of costs with the word cost"
        )

    if costs is not None:
        if len(costs) != len(models):
            raise table.error(
                f"--costs lists {len(costs)} costs for the {len(models)} models "
                f"{', '.join(names)}: list one for each, or choose the models with --column"
            )
        prices = np.array(costs, float)
    elif cost_row is not None:
        prices = np.array([_cost(table, cost_row, column) for column in models])
    elif missing := [table.label(column) for column in models if column not in cost_columns]:
        raise table.error(
            f"it gives no cost for {missing[0]}: add a row that starts with the word cost, or a "
            f"column '{missing[0]} cost', or give --costs"
        )
    else:
        prices = np.array([table.numbers(cost_columns[column], rows).mean() for column in models])
    for name, price in zip(names, prices, strict=True):
        if not 0 < price < np.inf:
            raise table.error(f"the cost of {name} is {price:g}, and must be positive")

    last = int(np.flatnonzero(prices == prices.max())[-1])
    if trusted is not None:
        if table.find(trusted) not in models:
            raise table.error(f"--trusted {trusted} is not among the models, {', '.join(names)}")
        last = models.index(table.find(trusted))
    elif last != len(models) - 1:
        warnings.warn(
            f"{names[last]} is taken for the trusted model, since it costs most: name another "
            "with --trusted",
            stacklevel=2,
        )
    order = [*(model for model in range(len(models)) if model != last), last]
    return Pilot([names[model] for model in order], outputs[:, order], prices[order])


def _cost(table: Table, row: int, column: int) -> float:
    """Costs span decades, so among 1.5 and 40 the mark of 1,200 parts thousands."""
    text = table.texts.get((row, column), "")
    grouped = parse_number(text, table.decimal, sure=True)
    if grouped is None or not np.isfinite(grouped):
        return float(table.numbers(column, np.array([row]))[0])
    if table.decimal == ",":  # A point is as likely to have been typed for a decimal mark.
        message = f"{table.path}: {table.place(row)}: the cost {text} was read as {grouped:g}"
        warnings.warn(f"{message}, since the file has decimal commas", stacklevel=2)
    return grouped


def _sample_rows(table: Table) -> tuple[np.ndarray, int | None, set[int]]:
    """The rows of samples, that of the costs, and the columns that label rows."""
    costs, labels = [], {i for i, name in enumerate(table.names) if bare(name) in LABELS}
    for (row, column), text in table.texts.items():
        word = bare(text.rstrip(":"))
        if re.fullmatch(_COST, word):
            costs.append(row)
            labels.add(column)
        elif SUMMARY.fullmatch(word):
            raise table.error(f"{table.place(row)} is a {text!r}, not a sample: delete it")
    if len(set(costs)) > 1:
        raise table.error(f"{table.place(costs[-1])} gives the costs again: keep one row")
    rows = np.delete(np.arange(len(table.lines)), costs)
    steps = np.diff(table.values[rows, 0])
    if len(rows) > 2 and np.mean(steps == 1) > 0.5:
        labels.add(0)
    for column in labels:  # Among numbered samples, a row with a word is something else.
        odd = rows[np.isnan(table.values[rows, column])]
        if 0 < len(odd) < len(rows) / 2:
            text = table.texts.get((odd[0], column), "")[:40]
            raise table.error(
                f"{table.place(odd[0])} is labelled {text!r}, unlike the numbered samples: "
                "label it cost if it holds the costs, or delete it"
            )
    return rows, costs[0] if costs else None, labels


def _cost_columns(table: Table) -> dict[int, int]:
    """From a model's column to that of its costs."""
    names = list(map(bare, table.names))
    matches = {column: _COST_COLUMN.fullmatch(name) for column, name in enumerate(names)}
    owners = {column: match[1] or match[2] for column, match in matches.items() if match}
    return {names.index(owner): column for column, owner in owners.items() if owner in names}
