"""Answers questions from solves that exist, with the code that answers them in a run."""

import math
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pyuq import kernels
from pyuq.analysis import remarks
from pyuq.analysis.derived import Derived
from pyuq.analysis.kept import Kept, Reader
from pyuq.analysis.methods import REPEATED, as_last_run, for_new_questions
from pyuq.analysis.reweighting import Reweighted
from pyuq.analysis.stores import Stored, read_store, usable
from pyuq.analysis.tables import Tabulated, from_frame, read_solves
from pyuq.analysis.weights import Weights, check_drawn, checked_laws, input_named, stored_law
from pyuq.inputs.laws import description
from pyuq.interface.arguments import positive
from pyuq.interface.errors import StatisticsWarning
from pyuq.interface.options import DEFAULTS, Options
from pyuq.interface.questions import are_several, checked_targets
from pyuq.models.traits import Feature, Traits
from pyuq.reading.parsing import Format, read_table
from pyuq.reading.table import Table
from pyuq.results.solves import Solves
from pyuq.results.state import State
from pyuq.running.method import Method
from pyuq.sampling.failures import has_successes
from pyuq.sampling.notes import Notes
from pyuq.sampling.sampler import Request
from pyuq.sampling.tally import Accumulators
from pyuq.storing.access import reading
from pyuq.storing.opening import OFFLINE_STORE
from pyuq.storing.watching import is_store
from pyuq.system.files import PathLike

if TYPE_CHECKING:
    import pandas as pd


def analyze(
    solves: "PathLike | pd.DataFrame",
    *,
    target: Any = None,
    inputs: Sequence[str] | Mapping[str, Any] | None = None,
    outputs: Sequence[str] | Mapping[str, str | Callable[..., Any]] | None = None,
    drawn_from: Mapping[str, Any] | None = None,
    weak_order: float | None = None,
    refinement: float | None = None,
) -> Any:
    """Estimate statistics from solves that exist, with no solver and no new solve.

    It returns an `Estimate` for one target of one output, and otherwise `Estimates`.

    Parameters
    ----------
    solves
        The path of a run's `store` or of an `OfflineModel`'s folder. Or a table with a row for each
        solve, as a DataFrame or a file. With a column `level`, rows with the same inputs are pairs.
    target
        As for `estimate`. By default a store's last run is repeated, and a table gives its means.
    inputs
        The names of a table's input columns. Or new distributions by name, to reweight to.
    outputs
        Names, or a dict from new names to formulas or to functions of one solve's inputs and
        outputs. A unit follows a name, as in `{"margin [MPa]": "strength - stress"}`. By default
        all of a store's outputs, or all of a table's other columns.
    drawn_from
        The distributions that the inputs were drawn from, by name. A store usually knows them.
    weak_order, refinement
        As for `FunctionModel`. A store knows its model's.

    Examples
    --------
    >>> import numpy as np, pandas as pd, pyuq
    >>> load = np.random.default_rng(1).normal(10, 1, 4000)
    >>> table = pd.DataFrame({"load": load, "stress": 3 * load})
    >>> round(pyuq.analyze(table, inputs=["load"], target="std").value)
    3
    """
    asked = {"target": target, "inputs": inputs, "outputs": outputs, "drawn_from": drawn_from}
    result = analyzed(solves, Format(), **asked, weak_order=weak_order, refinement=refinement)
    for message in result.warnings:
        if message not in result.details["assumptions"]:
            warnings.warn(message, StatisticsWarning, stacklevel=2)
    return result


def analyzed(
    solves: Any,
    form: Format,
    target: Any,
    inputs: Any,
    outputs: Any,
    drawn_from: Any,
    **orders: float | None,
) -> Any:
    """`form` is what the user says of a table's file."""
    target = None if target is None else checked_targets("target", target)
    inputs = [inputs] if isinstance(inputs, str) else inputs
    is_listed = isinstance(inputs, list | tuple)
    new = checked_laws("inputs", dict.fromkeys(inputs) if is_listed else inputs or {})
    old = checked_laws("drawn_from", {} if drawn_from is None else drawn_from)
    traits = _traits(**orders)
    if hasattr(solves, "iloc") and hasattr(solves, "columns"):
        return _of_table(from_frame(solves), target, new, old, outputs, traits)
    if not isinstance(solves, str | os.PathLike):
        raise ValueError(
            "solves must be the path of a store or of a table, or a pandas DataFrame, not a "
            f"{type(solves).__name__}. To keep a run's solves, give it store='solves.db'"
        )
    path = Path(solves).expanduser()
    if path.is_dir() and not (path / OFFLINE_STORE).exists():
        raise ValueError(f"{str(path)!r} is a folder, and not that of an OfflineModel")
    if not (path.is_dir() or is_store(path)):
        return _of_table(read_table(path, form), target, new, old, outputs, traits)
    if form != Format() or None in new.values():
        raise ValueError(
            "a store knows its inputs and its format. Leave those arguments out, or give inputs "
            "new distributions by name"
        )
    with reading(path / OFFLINE_STORE if path.is_dir() else path) as database:
        return _of_store(read_store(database), target, new, old, outputs, traits)


def _traits(weak_order: float | None, refinement: float | None) -> dict[str, Any]:
    traits = {}
    if weak_order is not None:
        traits["weak_order"] = traits["slowest_decay"] = positive("weak_order", weak_order)
    if refinement is not None:
        traits["refinement"] = positive("refinement", refinement)
        if refinement <= 1:
            raise ValueError(
                "refinement is a level's mesh size over that of the next finer one, so it must be "
                f"above 1, not {refinement!r}"
            )
    return traits


def _of_table(table: Table, target: Any, new: dict, old: dict, outputs: Any, traits: dict) -> Any:
    kept = read_solves(table, [*old, *new], outputs, known_traits=Traits(**traits))
    columns = list(dict.fromkeys(map(table.find, [*old, *new])))
    new, old = (
        {kept.input_names[columns.index(table.find(k))]: law for k, law in laws.items() if law}
        for laws in (new, old)
    )
    for name in new.keys() - old.keys():
        raise ValueError(
            f"inputs gives {name} a new distribution to reweight to, which needs the one that it "
            f"was drawn from: give drawn_from={{{name!r}: ...}}. If the rows were drawn from this "
            "one, give it as drawn_from instead"
        )
    return _anew(kept, target or "mean", new, old, traits, is_one=len(kept.layout(0).parts) == 1)


def _of_store(kept: Stored, target: Any, new: dict, old: dict, outputs: Any, traits: dict) -> Any:
    run = kept.last_run
    if run and run["method"] in REPEATED and not (new or old or traits) and outputs is None:
        streams, rows = kept.database.streams, kept.rows
        requests = [{streams[number]: n for number, n in own} for own in run["requests"]]
        counts = requests[-1]
        is_whole = counts and all(len(rows.get(s, ())) >= n for s, n in counts.items())
        if is_whole and (found := as_last_run(kept, run, counts, target)):
            kept.rows = {stream: rows[stream][:count] for stream, count in counts.items()}
            remarks.of_unused(kept, "are not those of the last run")
            return _answered(kept, *found, requests, run=run)
    if target is None and run and run["method"] in REPEATED:
        target = checked_targets("target", run["target"])
        target = None if outputs is not None and isinstance(target, dict) else target
    kept.rows = usable(kept)
    kept.known_traits = replace(kept.traits, **traits)
    remarks.of_unused(kept, "are in no whole set of samples, or in another sum over levels")
    names = kept.input_names[min(stream.level for stream in kept.rows)]
    new, old = ({input_named(k, names): law for k, law in x.items() if law} for x in (new, old))
    old |= {name: stored_law(name, kept.laws()) for name in new if name not in old}
    if any(stream.coupled for stream in kept.rows) and (target or "mean", outputs) != (
        "mean",
        None,
    ):
        kept.traits.require(Feature.LAWS, "leave out outputs, and any target")
    model = kept if outputs is None else Derived.of(kept, outputs)
    is_one = outputs is not None and len(model.layout(0).parts) == 1
    return _anew(model, target or "mean", new, old, traits, is_one)


def _anew(kept: Kept, target: Any, new: dict, old: dict, traits: dict, is_one: bool) -> Any:
    """With `is_one`, a single target gives its `Estimate`."""
    if traits and not any(stream.coupled for stream in kept.rows):
        raise ValueError("weak_order and refinement describe several levels, and there is one")
    new = {k: law for k, law in new.items() if not _are_same(law, old[k])}
    if old:
        check_drawn(kept, max(kept.terms().values(), key=lambda x: x.samples), old, list(new))
    weighted = Reweighted(kept, Weights(old, new)) if new else None
    options = DEFAULTS | {"target": target}
    method = for_new_questions(kept, options, isinstance(kept, Tabulated))
    counts = {stream: len(rows) for stream, rows in kept.rows.items()}
    result = _answered(kept, method, options, [counts], weighted)
    if is_one and not are_several(target, None, None):
        return result[next(iter(result))]
    return result


def _are_same(one: Any, other: Any) -> bool:
    return one is other or ("(" in description(one) and description(one) == description(other))


def _lightened(accumulators: Accumulators, outputs: int) -> Accumulators:
    """Values come from all the samples, and some errors from the first ones. As in a run on a
    vector, many outputs keep fewer of those: here no fewer than a quarter."""
    views = {}
    for name, view in accumulators.views.items():
        first = view.kept.first and max(
            view.kept.first // 4, view.kept.first_samples(outputs, False)
        )
        views[name] = view._replace(kept=replace(view.kept, first=first))
    return replace(accumulators, views=views)


def _answered(
    kept: Kept,
    method: Method,
    options: Options,
    requests: Sequence[Request],
    weighted: Reweighted | None = None,
    run: Mapping[str, Any] | None = None,
) -> Any:
    """`run` is the record of the run that is being repeated."""
    method.begin(kept, kept.seed, options)
    sampler = Reader(kept, kept.seed, 1, None, method.accumulators(options), max_failures=1.0)
    if not run:
        sampler.accumulators = _lightened(sampler.accumulators, len(kept.layout(0).outputs))
    if weighted:
        sampler.tallies = weighted.tallies(sampler.accumulators)
    for request in () if weighted else requests:
        sampler.extend(request)
    for block in kept.terms().values():
        if not has_successes(block.stream, [sampler.tallies[one] for one in block.streams]):
            levels = " or ".join(map(str, block.stream.levels))
            raise ValueError(f"every solve of a term on level {levels} has failed")
    has_failures = any(tally.failed for tally in sampler.tallies.values())
    sampler.max_failures = options["max_failures"] or float(has_failures)
    sampler.notes = Notes.from_json(run["notes"] if run else {})
    record = {
        "method": "analyze",
        "model": kept.name,
        "parameters": kept.parameters(),
        "seed": kept.seed,
        "work": sampler.work(),
        "work_unit": kept.traits.work_unit,
        "seconds": math.fsum(tally.seconds for tally in sampler.tallies.values()),
        "version": version("pyuq"),
        "kernels": kernels.VARIANT,
        "_solves": weighted.solves if weighted else Solves.of(sampler),
        "_state": State({}, {}, {"method": "analyze"}, {}, Notes()),
    }
    result = method.answer(sampler, record, (run and run["stopped"]) or None)
    return remarks.added(result, kept, sampler, weighted)
