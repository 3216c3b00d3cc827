"""One solve on each level at the median inputs, to try a model before a run."""

import math
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pyuq import kernels
from pyuq.interface.arguments import whole
from pyuq.interface.errors import SampleError, StatisticsWarning
from pyuq.models.convergence import Convergence, convergence, size
from pyuq.models.given import check_model
from pyuq.models.own import decks
from pyuq.models.own.base import OwnModel
from pyuq.models.own.program import ProgramModel
from pyuq.models.own.readers.base import Solve
from pyuq.models.protocol import WHITE_NOISE, Model
from pyuq.random.chosen import medians
from pyuq.system.files import PathLike

if TYPE_CHECKING:
    import pandas as pd

_DEFAULT_LEVEL = 3  # the finest, for a model that lists no levels
_LONGEST_SHOWN = 40  # lines: of a longer deck, only those that were filled in are shown
_MOST_LINES, _WIDEST = 60, 160  # that are shown of one deck
_TIMED = 0.5  # seconds: shorter solves are too quick to doubt the declared work by
_WORK_FACTOR = 3  # by which the declared work may miss the measured ratio between levels
_ORDER_SLACK = 0.15  # an observed order this far below a multiple of ½ is rounded up to it
_HIGHEST_ORDER = 4.0  # that is proposed. A higher one is usually a chance cancellation.


@dataclass(frozen=True, repr=False)
class Check:
    """What `check` found. Print it.

    Attributes
    ----------
    inputs
        The median inputs, by name.
    levels
        A row for each level, with its seconds and each output. A field gives its root mean square.
    outputs
        A row for each output: its `value` on the finest level, the observed `order`, the
        `extrapolated` value, and the grid convergence index `gci`, as a share of the value.
    values
        For each level, each output by its name.
    work, weak_order
        What to declare. `weak_order` is None if the levels do not show one for every output.
    decks, folders
        For each level of a program, each filled template's text by name, and the solve's folder.
    warnings
        What to look into before a run.
    """

    inputs: dict[str, float]
    levels: "pd.DataFrame"
    outputs: "pd.DataFrame"
    values: list[dict[str, Any]]
    work: list[float]
    weak_order: float | None
    decks: list[dict[str, str]]
    folders: list[Path]
    warnings: list[str]
    _given: list[str] = field(default_factory=list)  # lines that show what a program was given
    _fields: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        return "\n".join([self._summary(), *(f"warning: {text}" for text in self.warnings)])

    def _summary(self) -> str:
        shown = [f"{name} = {value:.6g}" for name, value in self.inputs.items()]
        lines = [
            f"Median inputs: {', '.join(shown[:20]) or 'none'}" + ", ..." * (len(shown) > 20),
            "",
        ]
        formats: dict[str, Any] = {"seconds": "{:.3g}".format, "order": "{:.2f}".format}
        formats["gci"] = lambda share: f"{100 * share:.2g}%"
        for table in (self.levels, self.outputs):
            text = table.reset_index().to_string(
                index=False, formatters=formats, float_format="{:.7g}".format, na_rep="-"
            )
            lines += [*self._given * (table is self.levels), text, ""]
        lines.append(
            "gci is the grid convergence index: a band about the value for the grid's error."
        )
        if self._fields:
            lines.append(f"For {', '.join(self._fields)}, the figures are root mean squares.")
        lines += ["", "Proposed:", f"  work: [{', '.join(f'{x:g}' for x in self.work)}]"]
        unknown = "none, since that takes three levels on which every output converges"
        lines.append(f"  weak_order: {f'{self.weak_order:g}' if self.weak_order else unknown}")
        return "\n".join(lines)

    def _as_data(self) -> dict[str, Any]:
        return {
            "inputs": self.inputs,
            "levels": self.levels.reset_index().to_dict("records"),
            "outputs": self.outputs.to_dict("index"),
            "work": self.work,
            "weak_order": self.weak_order,
            "decks": self.decks,
            "folders": list(map(str, self.folders)),
            "warnings": self.warnings,
        }


def check(model: Model | PathLike, *, max_level: int | None = None) -> Check:
    """Solve each level once at the median inputs, and report on the decks, outputs and times.

    It measures each output's order of convergence, extrapolates it, and proposes `work` and
    `weak_order`. For a program it also warns of an input that reaches no deck. The order at the
    median may differ from that of the mean, which `screen` measures from many solves.

    Parameters
    ----------
    model
        A model with a list of random inputs, a program, or the name of a case file.
    max_level
        The finest level to solve. By default the last that the model lists, or else 3.

    Examples
    --------
    >>> import pyuq, scipy.stats
    >>> def decay(level, x):  # u' = -k u by Euler's method, up to t = 1
    ...     return (1 - x[:, 0] / 2 ** (level + 3)) ** 2 ** (level + 3)
    >>> pyuq.check(pyuq.FunctionModel(decay, inputs=[scipy.stats.uniform()])).weak_order
    1.0
    """
    import pandas as pd

    with warnings.catch_warnings(action="ignore", category=decks.UnusedWarning):
        model = check_model(model)
    program = model if isinstance(model, ProgramModel) else None
    finest = model.finest_level
    if max_level is not None:
        finest = whole("max_level", max_level, 0, finest)
    elif not (isinstance(model, OwnModel) and model._lists_levels):
        finest = min(finest, _DEFAULT_LEVEL)
    if not program and (model.input_count(finest) is None or WHITE_NOISE in model.input_columns(0)):
        raise ValueError(
            "this model draws its own noise, so it has no median inputs: measure its levels with "
            "screen"
        )
    doubts = [*decks.unused(program, strictly=True), *decks.leftovers(program)] if program else []
    levels = range(finest + 1)
    solves = [_solved(model, level, doubts) for level in levels]
    rows, seconds, folders = (list(one) for one in zip(*solves, strict=True))
    layout, traits = model.layout(finest), model.traits
    own = [_by_name(model, level, rows[level]) for level in levels]
    steps = [_by_name(model, k, rows[k] - model.refine(rows[k - 1], k - 1)) for k in levels[1:]]
    found = {
        name: convergence(
            [model.layout(level).outputs[name] for level in levels],
            [step[name] for step in steps],
            own[-1][name],
            traits.refinement,
            traits.weak_order,
        )
        for name in layout.outputs
    }
    table = pd.DataFrame(
        [
            [seconds[n], *(size(model.layout(n).outputs[k], own[n][k]) for k in found)]
            for n in levels
        ],
        columns=["seconds", *(f"output {k}" if k in ("level", "seconds") else k for k in found)],
    )
    outputs = {
        name: {
            "unit": part.unit,
            "value": size(part, own[-1][name]),
            "order": one.order,
            "extrapolated": math.nan if one.extrapolated is None else size(part, one.extrapolated),
            "gci": one.gci,
        }
        for (name, part), one in zip(layout.outputs.items(), found.values(), strict=True)
    }
    proposed = _proposed_order(list(found.values()))
    doubts += [f"{name} {one.doubt}" for name, one in found.items() if one.doubt]
    doubts += _of_declarations(model, seconds, found)
    for doubt in doubts:
        warnings.warn(doubt, StatisticsWarning, stacklevel=2)
    names, inputs = model.named_inputs(0, medians(model.input_count(0) or 0))
    filled = [decks.filled(program, level) for level in levels] if program else []
    given = [x for k in levels for x in _given(program, k, folders[k])] if program else []
    return Check(
        inputs=dict(zip(names[: -1 if program else None], inputs[0].tolist(), strict=False)),
        levels=table.rename_axis("level"),
        outputs=pd.DataFrame.from_dict(outputs, orient="index").rename_axis("output"),
        values=[{k: x if x.ndim else float(x) for k, x in one.items()} for one in own],
        work=[float(f"{x / seconds[0]:.2g}") for x in np.maximum.accumulate(seconds)],
        weak_order=proposed,
        decks=[{name: texts[1] for name, texts in one.items()} for one in filled],
        folders=folders if program else [],
        warnings=doubts,
        _given=[*given, *_remarks(program, folders[0])] if program else [],
        _fields=[name for name, part in layout.outputs.items() if part.is_field],
    )


def _by_name(model: Model, level: int, row: np.ndarray) -> dict[str, np.ndarray]:
    return {name: values[0] for name, values in model.layout(level).split(row).items()}


def _solved(model: Model, level: int, doubts: list[str]) -> tuple[np.ndarray, float, Any]:
    """The outputs as a row, the seconds on one core, and a program's folder."""
    if isinstance(model, ProgramModel):
        solve, seconds, fault = model._grids.solve_medians(level)
        folder = solve.folder
        outcome = fault or model._runner.outputs.read(solve, model.layout(level))
        if isinstance(outcome, str):
            shown = "\n".join([*_given(model, level, folder), *(f"warning: {x}" for x in doubts)])
            raise _Failed(f"the program {outcome}\n\n{shown}".rstrip(), {"level": level})
        return outcome[None], seconds * model.hints(level).processes, folder
    draws = medians(model.input_count(level) or 0)
    model.named_inputs(level, draws)  # The first draw loads libraries, which is no part of a solve.
    started = time.perf_counter()
    try:
        (outputs,) = model.solve([level], draws)
    except kernels.KernelFailure as failure:
        raise _Failed(failure.cause, {"level": level}) from failure.__cause__
    if not np.isfinite(outputs).all():
        raise _Failed("its output is not finite", {"level": level})
    return np.asarray(outputs, float), time.perf_counter() - started, None


class _Failed(SampleError):
    def __str__(self) -> str:
        return (
            f"the solve of level {self.sample['level']} at the median inputs failed: {self.cause}"
        )


def _given(model: ProgramModel, level: int, folder: Path) -> Iterator[str]:
    """The commands and the filled decks. After level 0, only the lines that differ."""
    yield f"Level {level}, in {folder}"
    yield from (f"  $ {line}" for line in decks.command_lines(model, level))
    before = decks.filled(model, level - 1) if level else {}
    for name, (template, text) in decks.filled(model, level).items():
        lines, others = text.splitlines(), (before[name][1] if level else template).splitlines()
        is_whole = not level and len(lines) <= _LONGEST_SHOWN
        shown = [k for k, line in enumerate(lines) if is_whole or others[k : k + 1] != [line]]
        if shown:
            yield f"  {name}" + (
                "" if is_whole else ", where it differs" if level else ", as filled"
            )
            yield from (f"  {k + 1:6}  {lines[k][:_WIDEST]}".rstrip() for k in shown[:_MOST_LINES])
            yield from [f"          and {len(shown) - _MOST_LINES} more"] * (
                len(shown) > _MOST_LINES
            )
    yield ""


def _remarks(model: ProgramModel, folder: Path) -> Iterator[str]:
    """What was guessed in reading the outputs of level 0."""
    solve, readers = Solve(folder, model._values.at_medians(0)), model._runner.outputs.readers
    remarks = [f"{name}: {text}" for name, one in readers.items() if (text := one.remark(solve))]
    yield from [*remarks, ""] if remarks else ()


def _proposed_order(found: list[Convergence]) -> float | None:
    """The least order, rounded down, since too high a figure understates the bias."""
    orders = [one.order for one in found if not one.is_constant]
    if not orders or np.isnan(orders).any():
        return None
    least = min(*orders, _HIGHEST_ORDER)
    return math.floor(2 * (least + _ORDER_SLACK)) / 2 or math.floor(10 * least) / 10 or None


def _of_declarations(
    model: Model, seconds: list[float], found: dict[str, Convergence]
) -> Iterator[str]:
    traits, finest = model.traits, len(seconds) - 1
    for name, one in found.items():
        if traits.weak_order and one.order < traits.weak_order - 2 * _ORDER_SLACK:
            yield (
                f"{name} shows the order {one.order:.2f}, but weak_order is {traits.weak_order:g}. "
                "Too high a figure understates the bias"
            )
    declared, measured = model.work(finest) / model.work(0), seconds[-1] / seconds[0]
    is_off = max(declared / measured, measured / declared) > _WORK_FACTOR
    if traits.declares_work and is_off and max(seconds) > _TIMED:
        yield (
            f"level {finest} took {measured:.2g} times as long as level 0, but its work is "
            f"{declared:g} times as much. Samples are shared among the levels by their work"
        )
    if isinstance(model, ProgramModel) and finest and model._values.levels:
        yield from _of_refinement(model._values.levels[: finest + 1], traits.refinement)


def _of_refinement(levels: list[dict[str, Any]], refinement: float) -> Iterator[str]:
    """Some value should change by `refinement`, or by its square or cube, or count the levels."""
    ratios = {}
    for name in levels[0]:
        values = [level[name] for level in levels]
        if all(isinstance(value, Real) for value in values) and len(set(values)) > 1:
            if min(values) <= 0 or set(np.diff(values)) == {1}:
                return
            ratios[name] = np.exp(np.abs(np.diff(np.log(values))))
    fits = (np.allclose(x, refinement**k, rtol=0.1) for x in ratios.values() for k in (1, 2, 3))
    if ratios and not any(fits):
        name, own = next(iter(ratios.items()))
        yield (
            f"{name} changes by factors of {', '.join(f'{x:.3g}' for x in own)} between levels, "
            f"but refinement is {refinement:g}. Orders assume that each mesh is so many times "
            "finer than the last: give refinement, and keep one ratio"
        )
