"""Takes solves from a user's table, with a row for each."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pyuq.analysis.derived import Wanted, wanted_outputs
from pyuq.analysis.kept import Kept
from pyuq.analysis.pairing import Terms, chance_repeats, kinds_of, samples_of
from pyuq.analysis.randomness import are_extreme, design_doubts, near_repeats, unlike
from pyuq.models.layout import Layout
from pyuq.reading.header import bare, name_and_unit
from pyuq.reading.numbers import parse_number
from pyuq.reading.table import LABELS, SUMMARY, Table
from pyuq.sampling.streams import Stream

Array = np.ndarray
_BLOCK = 2**14  # rows that are enough for a check
_BLOCK_VALUES = 2**23  # outputs that are tallied at a time
_MOST_LEVELS = 60
_MOST_CHECKED = 8  # columns, in the checks that sort them
_MOST_SUMMARIES = 5  # rows of one kind, such as a mean for each level
_SAME_OUTPUT = 1e-3  # of an output's spread, within which two rows are one solve
_MOST_REPEATS = 0.1  # the share of a level's rows that may have another's inputs by chance


@dataclass(eq=False, kw_only=True)
class Tabulated(Kept):
    """Its `rows` are those of `table`."""

    table: Table
    input_names: list[str]
    inputs: Array
    outputs: Array  # of shape (outputs, rows), with NaN for a failure
    sources: list[int]  # the columns that they come from
    overlaps: Array  # as in `Terms`

    def outputs_at(self, level: int, rows: Array) -> tuple[Array, dict[int, str], float]:
        values = self.outputs.take(rows, axis=1).T
        failed = np.flatnonzero(np.isnan(values).any(axis=1)).tolist()
        values[failed] = np.nan
        return values, {offset: self._cause(rows[offset]) for offset in failed}, 0.0

    def _cause(self, row: int) -> str:
        column = self.sources[np.isnan(self.table.values[row, self.sources]).argmax()]
        text = self.table.texts.get((row, column))
        cause = f"holds {text[:40]!r}" if text else "has no number"
        return f"{self.table.place(row)}: {self.table.label(column)} {cause}"

    def inputs_at(self, level: int, rows: Array) -> tuple[list[str], Array]:
        return self.input_names, self.inputs[rows]


def from_frame(frame: Any) -> Table:
    """Named levels of the index count as columns."""
    import pandas as pd

    named = [x for x in frame.index.names if x is not None and x not in frame.columns]
    frame = frame.reset_index(named) if named else frame
    if not frame.size:
        raise ValueError("the DataFrame has no rows, or no columns")
    values, texts = np.full(frame.shape, np.nan, order="F"), {}
    for column, (_, own) in enumerate(frame.items()):
        if own.dtype.kind in "biuf":
            values[:, column] = own.to_numpy(float, na_value=np.nan)
            continue
        for row, cell in enumerate(own.tolist()):
            text = "" if pd.isna(cell) is True else str(cell).strip()
            number = float(cell) if isinstance(cell, bool) else parse_number(text, ".")
            if number is not None:
                values[row, column] = number
            elif text:
                texts[row, column] = text
    for row, column in np.argwhere(np.isinf(values)).tolist():
        texts[row, column], values[row, column] = str(values[row, column]), np.nan
    names, lines = list(map(str, frame.columns)), np.arange(len(frame))
    return Table(Path("the DataFrame"), names, values, lines, texts, unit="row")


def _refuse_summaries(table: Table) -> None:
    """A word such as "max" may also name a load case, and is then in many rows of its column."""
    cells = Counter(
        (column, text) for (_, column), text in table.texts.items() if text[0].isalpha()
    )
    rare = {cell for cell, count in cells.items() if count <= _MOST_SUMMARIES}
    words = {cell for cell in rare if SUMMARY.fullmatch(cell[1].rstrip(":").lower())}
    for (row, column), text in table.texts.items() if words else ():
        if (column, text) in words:
            raise table.error(f"{table.place(row)} is a {text!r}, not a solve: delete it")


def _levels(table: Table) -> tuple[Array, int | None]:
    """Each row's, and their column."""
    if "level" not in map(bare, table.names):
        return np.zeros(len(table.lines), int), None
    levels = table.numbers(column := table.find("level"))
    found = np.unique(levels)
    if found[0] % 1 or not 0 <= found[0] <= found[-1] <= _MOST_LEVELS or any(np.diff(found) != 1):
        shown = ", ".join([f"{x:g}" for x in found[:8]] + ["..."] * (len(found) > 8))
        raise table.error(
            f"the column level has {shown}. Number the grids 0, 1, 2 and so on from the coarsest, "
            "with no gap, or rename the column if it means something else"
        )
    return levels.astype(int), column


def _outputs(table: Table, wanted: Sequence[Wanted]) -> tuple[Array, list[int]]:
    """A cell with no number is a failed solve. One that may be a misread number is refused."""
    places = {table.label(column): column for column in range(len(table.names))}
    columns = {name: places[name] for one in wanted for name in one.sources.values()}
    used = set(columns.values())
    for (row, column), text in table.texts.items():
        if column in used and re.search(r"^\W*\d|\d[.,]\d", text) and "#" not in text:
            table.numbers(column, np.array([row]))
    for column in used - set(table.numeric_columns()):
        raise table.error(f"the column {table.label(column)} has no numbers")
    known = {name: table.values[:, column] for name, column in columns.items()}
    sound = np.ones(len(table.lines), bool)
    for values in known.values():
        sound &= np.isfinite(values)
    outputs = np.empty((len(wanted), len(sound)))
    for index, one in enumerate(wanted):
        if (values := one.values(known, sound)).ndim > 1:
            raise ValueError(f"the output {one.name!r} must be one number for each solve")
        outputs[index] = values
    outputs[:, np.flatnonzero(~sound)] = np.nan
    return outputs, sorted(used)


def _shuffled(rows: Array) -> Array:
    """In an order that looks random, since some errors are measured on the first samples alone."""
    return rows[np.argsort(kinds_of(np.arange(len(rows))[:, None]))]


def _without_copies(kept: Tabulated, rows: Array, has_levels: bool) -> Array:
    """One level's `rows`, in an order that does not depend on the table's.

    Rows with the same inputs are separate draws if chance explains them, and copies if not.
    """
    table, failed = kept.table, np.isnan(kept.outputs[0, rows])
    kinds = kinds_of(kept.inputs[rows] if kept.input_names else kept.outputs[:8, rows].T)
    order = np.lexsort([kept.outputs[0, rows], failed, kinds])
    rows, kinds, failed = rows[order], kinds[order], failed[order]
    again = np.flatnonzero(kinds[1:] == kinds[:-1]) + 1
    counts = np.unique(kinds, return_counts=True)[1]
    if not len(again) or not kept.input_names:
        return rows
    expected = chance_repeats(kept.inputs[rows])
    is_chance = len(again) <= min(10 * expected, 2 * expected + 5)
    is_pasted = len(counts) >= 10 and np.gcd.reduce(counts) > 1
    is_discrete = len(again) > len(rows) / 2 and counts.max() > 2 * counts.min()
    if (is_discrete or is_chance) and not is_pasted:
        if has_levels and len(again) > _MOST_REPEATS * len(rows):
            raise table.error(
                f"{len(again):,} rows have the same {', '.join(kept.input_names)} as another on "
                "their level, so their partners cannot be told. List every input, or a column that "
                "numbers the samples, in inputs"
            )
        if not is_chance:
            kept.doubts.append(
                f"{len(again):,} rows have the inputs of another, and are taken for separate draws "
                "of discrete inputs. If they are copies, delete them: the errors are too small"
            )
        return rows
    gaps = np.abs(kept.outputs[:, rows[again]] - kept.outputs[:, rows[again - 1]])
    spreads = np.nanstd(kept.outputs[:, rows[~failed][:_BLOCK]], axis=1, keepdims=True)
    for index in again[(gaps > _SAME_OUTPUT * spreads).any(axis=0)][:1]:
        one, other = sorted(rows[index - 1 : index + 1])
        raise table.error(
            f"{table.place(one)} and {table.place(other)} have the same inputs and different "
            "outputs. If they are on different grids, number those in a column called level. If "
            "another input or a seed differs, list it in inputs. Otherwise delete one"
        )
    kept.doubts.append(f"{len(again):,} rows repeat the inputs of another row, and were left out")
    return np.delete(rows, again)


def _refuse_unpaired(kept: Tabulated, rows: dict[int, Array], level: int, pairs: int) -> None:
    names, hint = kept.input_names, ""
    both = {k: rows[k][:_BLOCK] if k == level else rows[k] for k in (level - 1, level)}
    for column in range(len(names)) if 1 < len(names) <= 50 else ():
        others = np.delete(kept.inputs, column, axis=1)
        is_telling = chance_repeats(others[both[level - 1]]) < _MOST_REPEATS * len(rows[level - 1])
        fine, coarse = samples_of(others, both).values()
        if is_telling and np.isin(fine, coarse).sum() > 1:
            hint = f" There would be pairs if {names[column]} were not listed in inputs."
            break
    raise kept.table.error(
        f"{'only one' if pairs else 'no'} row on level {level} has the same {', '.join(names)} as "
        f"a row on level {level - 1}, and the correction between them takes two such pairs.{hint} "
        "Solve some samples on both levels, or give the rows of one level alone"
    )


def _paired(kept: Tabulated, rows: dict[int, Array], drawn: Array) -> None:
    """`drawn` tells the inputs that are random from the columns that only number the samples."""
    while len(rows) > 1 and len(rows[top := max(rows)]) == 1:
        kept.doubts.append(f"level {top} has one row, which gives no error bar, so it was left out")
        del rows[top]
    numbers = samples_of(kept.inputs, rows) if len(rows) > 1 else None
    terms = Terms(rows, numbers or {level: np.arange(len(x)) for level, x in rows.items()})
    kept.rows, kept.overlaps = terms.rows, terms.overlaps
    names, first = np.compress(drawn, kept.input_names).tolist(), min(rows)
    base = kept.inputs[terms.rows[Stream(first)][:, 0]][:, drawn]
    for level, lone in reversed(terms.lone.items()):
        if len(pairs := terms.rows[Stream(level, True)]) < 2:
            _refuse_unpaired(kept, rows, level, len(pairs))
        own = kept.inputs[pairs[:, 1]][:, drawn]
        if differing := unlike(names, own, base):
            raise kept.table.error(
                f"the pairs on levels {level - 1} and {level} have another distribution of "
                f"{', '.join(differing)} than the rows on level {first}, so their mean correction "
                "is not that of all samples. Choose the samples for a finer level at random, or "
                f"give the rows of level {first} alone"
            )
        below = rows[level - 1]
        is_refined = np.isin(numbers[level - 1], numbers[level]) if numbers else below < 0
        if are_extreme(kept.outputs[:_MOST_CHECKED].take(below, axis=1), is_refined):
            kept.doubts.append(
                f"the samples that were refined to level {level} include more of the extreme "
                "outputs than chance explains, so their correction is biased. Leave out the rows "
                "on that level that were chosen for their results"
            )
        if len(lone):
            kept.doubts.append(
                f"{len(lone):,} of the {len(rows[level]):,} rows on level {level} have no partner "
                f"on level {level - 1}, and were left out. That is right if partners are missing "
                "by chance. If their solves failed, add their rows with empty outputs"
            )


def _hidden_repeats(kept: Tabulated, rows: dict[int, Array], drawn: Array) -> list[str]:
    """Signs of copies that `_without_copies` cannot see, or of several grids with no `level`."""
    if count := sum(near_repeats(kept.inputs[own][:, drawn]) for own in rows.values()):
        return [
            f"{count:,} rows have nearly the inputs of another row on their level. If they are "
            "rounded copies, or reruns, delete them: they count as new draws"
        ]
    table = kept.table
    others = sorted(table.numeric_columns(), key=kept.sources.__contains__)
    for column in others[:_MOST_CHECKED] if not kept.input_names else ():
        values = table.values[:_BLOCK, column]
        values = values[np.isfinite(values)]
        kinds, counts = np.unique(values, return_counts=True)
        # One value that is repeated, as in a clipped output, is no sign.
        if np.sum(counts > 1) > 10 * chance_repeats(kinds[:, None]) + 3:
            return [
                f"many values of {table.label(column)} are in several rows, as if samples were "
                "solved more than once. If the rows are on different grids, number those in a "
                "column called level, and list the inputs. Until then all rows are pooled"
            ]
    return []


def _assumptions(kept: Tabulated, has_levels: bool) -> str:
    text = (
        "it is assumed that the rows are independent random draws of the inputs, and that none "
        "was dropped or chosen for its outputs"
    )
    text += "" if kept.input_names else ". No inputs were named, so none of that was checked"
    if not has_levels:
        return f"{text}. One level cannot show the grid's error, so no error bar includes it"
    text += (
        ". Rows with the same inputs are one sample, the samples for each level were chosen at "
        f"random, and each level's mesh is {kept.traits.refinement:g} times finer than the last"
    )
    if (kept.overlaps > np.eye(len(kept.overlaps))).any():
        text += ". The levels share samples, so the sampling error is an upper bound"
    return text


def read_solves(table: Table, inputs: Sequence[str], outputs: Any, **known: Any) -> Tabulated:
    """By default the outputs are all the other columns that have numbers."""
    _refuse_summaries(table)
    levels, level_column = _levels(table)
    columns = list(dict.fromkeys(map(table.find, inputs)))
    if level_column in columns:
        raise table.error("level is the grid's number, so leave it out of inputs")
    labels = [table.label(column) for column in table.numeric_columns()]
    if outputs is None:
        taken = {table.label(k) for k in (*columns, level_column) if k is not None}
        outputs = [name for name in labels if name not in taken and bare(name) not in LABELS]
        if not outputs:
            raise table.error("it has no column of numbers that could be an output")
        table.warn_of_unused()

    def find(name: str) -> str:
        return name if name in labels else table.label(table.find(name))

    wanted = wanted_outputs(outputs, find, labels)
    values, sources = _outputs(table, wanted)
    if np.isnan(values[0]).all():
        raise table.error("no row has a number for every output: analyse the outputs separately")
    layout = Layout.mixed({one.name: Layout({}, np.ones(()), unit=one.unit) for one in wanted})
    found = np.unique(levels).tolist()
    names = [name_and_unit(table.label(column))[0] for column in columns]
    kept = Tabulated(
        name="table",
        settings={"file": table.path.name, "rows": len(levels), "inputs": names or None},
        rows={},
        layouts=dict.fromkeys(found, layout),
        facts={level: {"block_size": _BLOCK_VALUES // len(wanted), "work": 1.0} for level in found},
        finest=found[-1] + 1,
        table=table,
        input_names=names,
        inputs=np.array([table.numbers(k) for k in columns]).reshape(len(columns), len(levels)).T,
        outputs=values,
        sources=sources,
        overlaps=np.eye(1),
        **known,
    )
    if len(found) > 1 and not columns:
        raise table.error(
            "it has several levels, whose rows are paired by their inputs: list those columns in "
            f"inputs. It has {', '.join(labels[:20])}"
        )
    rows = {level: np.flatnonzero(levels == level) for level in found}
    rows = {k: _shuffled(_without_copies(kept, own, len(found) > 1)) for k, own in rows.items()}
    drawn = np.array([bare(name) not in LABELS for name in names], bool)
    try:
        first = kept.inputs[np.sort(rows[found[0]])][:, drawn]
        kept.doubts += design_doubts(np.compress(drawn, names).tolist(), first)
    except ValueError as error:
        raise table.error(str(error)) from None
    if len(rows[found[0]]) < 2:
        raise table.error(f"an error bar takes two different rows{' on a level' * len(found[1:2])}")
    kept.doubts += _hidden_repeats(kept, rows, drawn)
    _paired(kept, rows, drawn)
    kept.assumptions.append(_assumptions(kept, len(kept.rows) > 1))
    missing = np.array([np.isnan(table.values[:, column]).sum() for column in sources])
    if np.ptp(missing) and len(wanted) > 1:
        kept.doubts.append(
            f"{table.label(sources[missing.argmax()])} has no number in {missing.max():,} rows, "
            "which therefore count as failed for every output. To use those rows for the other "
            "outputs, leave this one out"
        )
    return kept
