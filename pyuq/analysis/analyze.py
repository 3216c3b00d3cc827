"""Answers questions from solves that exist, with the code that answers them in a run."""

import math
import os
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from pyuq import kernels
from pyuq.accuracy import tuning
from pyuq.analysis import remarks
from pyuq.analysis.derived import Derived
from pyuq.analysis.drawn import Drawn
from pyuq.analysis.kept import Kept, Reader
from pyuq.analysis.laws import (
    are_same,
    check_drawn,
    checked_laws,
    doubt_of_draws,
    input_named,
    with_stored_laws,
)
from pyuq.analysis.methods import REPEATED, as_last_run, for_indices, for_new_questions
from pyuq.analysis.reweighting import Reweighted
from pyuq.analysis.stores import Stored, read_store, usable
from pyuq.analysis.tables import Tabulated, from_frame, read_solves
from pyuq.analysis.weights import Weights
from pyuq.inputs.laws import is_discrete, rarest
from pyuq.interface.arguments import checked_refinement, positive
from pyuq.interface.errors import StatisticsWarning
from pyuq.interface.options import DEFAULTS, Options, checked_options
from pyuq.interface.questions import are_several, checked_targets
from pyuq.models.pick_freeze import PlainSamples
from pyuq.models.protocol import model_name
from pyuq.models.traits import Feature, Traits
from pyuq.planning.fitted_indices import FromFits
from pyuq.random import cells
from pyuq.reading.parsing import Format, read_table
from pyuq.reading.table import Table
from pyuq.results.solves import Solves
from pyuq.results.state import State
from pyuq.running.method import Method
from pyuq.sampling.failures import has_successes
from pyuq.sampling.notes import Notes
from pyuq.sampling.sampler import Request
from pyuq.sampling.streams import Stream
from pyuq.sampling.tally import Accumulators
from pyuq.storing.access import reading
from pyuq.storing.opening import store_file
from pyuq.storing.watching import is_store
from pyuq.system.files import PathLike

if TYPE_CHECKING:
    import pandas as pd

_INDICES = "indices"


def analyze(
    solves: "PathLike | pd.DataFrame",
    *,
    target: Any = None,
    inputs: Sequence[str] | Mapping[str, Any] | None = None,
    outputs: Sequence[str] | Mapping[str, str | Callable[..., Any]] | None = None,
    drawn_from: Mapping[str, Any] | None = None,
    weak_order: float | None = None,
    refinement: float | None = None,
    surrogate: bool = True,
) -> Any:
    """Estimate statistics from solves that you already have. It needs no solver.

    It returns an `Estimate` for one target of one output, and otherwise `Estimates`.

    Parameters
    ----------
    solves
        The path of a run's `store` or of an `OfflineModel`'s folder, or a table with one row per
        solve, as a DataFrame or a file. If the table has a column `level`, rows with the same
        inputs on neighbouring levels are paired.
    target
        The statistics, as for `estimate`. The default is the targets of a store's last run, or the
        means of a table. "indices" gives Sobol' indices from the same solves, as a `Sensitivity`.
    inputs
        The names of a table's input columns, or a dict of new distributions to reweight the solves
        to.
    outputs
        A list of names, or a dict from new names to formulas or to functions of one solve's inputs
        and outputs. A unit may follow a name, as in `{"margin [MPa]": "strength - stress"}`. The
        default is all of a store's outputs, or all of a table's other columns.
    drawn_from
        The distributions that the inputs were drawn from, by name. A store usually knows them.
    weak_order, refinement
        As for `FunctionModel`. A store knows its model's values.
    surrogate
        Whether to use polynomials that are fitted to the solves as control variates. This needs a
        store, or `drawn_from`.

    Examples
    --------
    >>> import numpy as np, pandas as pd, pyuq
    >>> load = np.random.default_rng(1).normal(10, 1, 4000)
    >>> table = pd.DataFrame({"load": load, "stress": 3 * load})
    >>> round(pyuq.analyze(table, inputs=["load"], target="std").value)
    3
    """
    asked = {"target": target, "inputs": inputs, "outputs": outputs, "drawn_from": drawn_from}
    result = analyzed(
        solves, Format(), **asked, surrogate=surrogate, weak_order=weak_order, refinement=refinement
    )
    for message in result.warnings:
        if not isinstance(message, remarks.Assumption):
            warnings.warn(message, StatisticsWarning, stacklevel=2)
    return result


def analyzed(
    solves: Any,
    form: Format,
    target: Any,
    inputs: Any,
    outputs: Any,
    drawn_from: Any,
    surrogate: bool = True,
    **orders: float | None,
) -> Any:
    """`form` is what the user says of a table's file."""
    if not (target is None or _wants_indices(target)):
        target = checked_targets("target", target)
    checked_options({"surrogate": surrogate})
    inputs = [inputs] if isinstance(inputs, str) else inputs
    is_listed = isinstance(inputs, list | tuple)
    new = checked_laws("inputs", dict.fromkeys(inputs) if is_listed else inputs or {})
    old = checked_laws("drawn_from", {} if drawn_from is None else drawn_from)
    asked = _Asked(target, new, old, _traits(**orders), surrogate)
    if hasattr(solves, "iloc") and hasattr(solves, "columns"):
        return _of_table(from_frame(solves), asked, outputs)
    if not isinstance(solves, str | os.PathLike):
        raise ValueError(
            "solves must be the path of a store or of a table, or a pandas DataFrame, not a "
            f"{type(solves).__name__}. To keep a run's solves, give it store='solves.db'"
        )
    path = Path(solves).expanduser()
    if path.is_dir() and not store_file(path).exists():
        raise ValueError(f"{str(path)!r} is a folder, but not that of an OfflineModel")
    if not (path.is_dir() or is_store(path)):
        return _of_table(read_table(path, form), asked, outputs)
    if form != Format() or None in new.values():
        raise ValueError(
            "a store knows its inputs and its format. Leave those arguments out, or give inputs "
            "new distributions by name"
        )
    with reading(store_file(path)) as database:
        return _of_store(read_store(database), asked, outputs)


class _Asked(NamedTuple):
    target: Any
    new: dict[str, Any]  # the distributions to reweight to
    old: dict[str, Any]  # those that the inputs were drawn from
    traits: dict[str, Any]
    surrogate: bool


def _wants_indices(target: Any) -> bool:
    words = re.split(r"[\s,=]+", target) if isinstance(target, str) else target
    words = list(words) if isinstance(words, list | tuple) else []
    if _INDICES in words and len(words) > 1:
        raise ValueError(f"{_INDICES!r} gives another kind of result, so ask for it by itself")
    return _INDICES in words


def _traits(weak_order: float | None, refinement: float | None) -> dict[str, Any]:
    traits = {}
    if weak_order is not None:
        traits["weak_order"] = traits["slowest_decay"] = positive("weak_order", weak_order)
    if refinement is not None:
        traits["refinement"] = checked_refinement(refinement)
    return traits


def _of_table(table: Table, asked: _Asked, outputs: Any) -> Any:
    _, new, old, traits, _ = asked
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
    if _wants_indices(asked.target) and (unknown := [x for x in kept.input_names if x not in old]):
        raise ValueError(f"indices need each input's distribution: add {unknown[0]} to drawn_from")
    return _anew(kept, asked._replace(new=new, old=old), is_one=len(kept.layout(0).parts) == 1)


def _of_store(kept: Stored, asked: _Asked, outputs: Any) -> Any:
    run, (target, new, old, traits, surrogate) = kept.last_run, asked
    is_new = new or old or traits or outputs is not None or _wants_indices(target)
    if run and run["method"] == "estimate" and run["options"].get("surrogate") and not surrogate:
        is_new = True
    if run and run["method"] in REPEATED and not is_new:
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
    old = with_stored_laws(old, new, kept.laws())
    is_plain_mean = target in (None, "mean") and outputs is None
    if any(stream.coupled for stream in kept.rows) and not is_plain_mean:
        kept.traits.require(Feature.LAWS, "leave out outputs, and any target")
    model = kept if outputs is None else Derived.of(kept, outputs)
    is_one = outputs is not None and len(model.layout(0).parts) == 1
    return _anew(model, asked._replace(target=target, new=new, old=old), is_one)


def _anew(kept: Kept, asked: _Asked, is_one: bool) -> Any:
    """With `is_one`, a single target gives its `Estimate`."""
    target, new, old, traits, surrogate = asked._replace(target=asked.target or "mean")
    if traits and not any(stream.coupled for stream in kept.rows):
        raise ValueError("weak_order and refinement describe several levels, and there is one")
    new = {k: law for k, law in new.items() if not are_same(law, old[k])}
    doubt, surrogate = None, surrogate and not new
    if old:
        check_drawn(
            kept, largest := max(kept.terms().values(), key=lambda x: x.samples), old, list(new)
        )
        if surrogate and not kept.drawn and not (doubt := doubt_of_draws(kept, largest, old)):
            kept.drawn = Drawn.from_laws(old)
            chances = [kept.traits.rarest, *map(rarest, filter(is_discrete, old.values()))]
            kept.known_traits = replace(kept.traits, rarest=min(chances))
    counts = {stream: len(rows) for stream, rows in kept.rows.items()}
    if _wants_indices(target):
        _check_for_indices(kept, asked._replace(new=new), doubt)
        if isinstance(kept, Tabulated) and set(counts) == {Stream(0)}:
            kept.finest = 0  # Its assumptions say that the grid's error is left out.
        return _answered(kept, for_indices(kept), DEFAULTS, [counts])
    if doubt:
        kept.doubts.append(f"{doubt}, so no surrogate was used. Check drawn_from")
    weighted = Reweighted(kept, Weights(old, new)) if new else None
    options = DEFAULTS | {"target": target, "surrogate": surrogate}
    method = for_new_questions(kept, options, isinstance(kept, Tabulated))
    result = _answered(kept, method, options, [counts], weighted)
    if is_one and not are_several(target, None, None):
        return result[next(iter(result))]
    return result


def _check_for_indices(kept: Kept, asked: _Asked, doubt: str | None) -> None:
    rows, cause = {x.stream: x.samples for x in kept.terms().values()}, None
    if not asked.surrogate:
        cause = "they come from a surrogate, so leave out surrogate=False"
    elif asked.new:
        cause = "they cannot be reweighted, so leave out the new distributions"
    elif doubt:
        cause = f"they need independent inputs of known distributions, and {doubt}"
    elif not (kept.drawn and kept.drawn.columns):
        cause = (
            f"give drawn_from, with the distribution of each input ({cells.MOST_INPUTS} at most)"
        )
    elif len(kept.drawn.columns) == 1:
        cause = "they compare two inputs or more, so give drawn_from for each input"
    elif rows[min(rows)] < tuning.FEWEST_CONTROLLED:
        cause = (
            f"they take {tuning.FEWEST_CONTROLLED} samples or more, and there are {rows[min(rows)]}"
        )
    elif any(kept.read(block).causes for block in kept.terms().values()):
        cause = "some solves have failed, and a surrogate needs them all"
    if cause:
        raise ValueError(f"these solves give no indices: {cause}")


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
    if isinstance(method, FromFits):  # Its result is that of `sensitivity` on these solves.
        parameters = {"model": kept.name, **kept.parameters()}
        record |= {
            "method": "sensitivity",
            "model": model_name(PlainSamples),
            "parameters": parameters,
        }
    result = method.answer(sampler, record, (run and run["stopped"]) or None)
    return remarks.added(result, kept, sampler, weighted)
