"""What a store says of its model and its last run, so that `analyze` needs no solver."""

from base64 import b64encode
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from pyuq.interface.options import DEFAULTS, Options
from pyuq.interface.target import Tolerance
from pyuq.models.protocol import Model, block_size, input_level
from pyuq.sampling.sampler import Request, Sampler
from pyuq.storing.database import Database
from pyuq.surrogates.levels import takes_surrogates

_OPTIONS = (
    "bins",
    "moments",
    "max_failures",
    "max_level",
    "max_work",
    "max_seconds",
    "weights",
    "pilot",
    "surrogate",
)


def note_model(database: Database, model: Model) -> None:
    lacks = {feature.name: reason for feature, reason in model.traits.lacks.items()}
    traits = vars(model.traits) | {"lacks": lacks}
    facts = {"traits": traits, "finest_level": model.finest_level}
    database.note("model", facts)


def note_marginals(database: Database, model: Model) -> None:
    """What a surrogate needs to know of the inputs. Inputs with one distribution share a table."""
    if takes_surrogates(model):
        tables: dict[bytes, int] = {}
        laws = [
            tables.setdefault(x.astype("<f4").tobytes(), len(tables)) for x in model.marginals()
        ]
        own = model.input_columns(input_level(model))
        columns = {name: [k for k in x.tolist() if k < len(laws)] for name, x in own.items()}
        known = {name: x for name, x in columns.items() if x}
        is_whole = len(known) == sum(len(x) > 0 for x in own.values())
        texts = [b64encode(table).decode() for table in tables]
        database.note(
            "marginals", {"tables": texts, "laws": laws, "columns": known if is_whole else {}}
        )


def note_level(database: Database, model: Model, level: int) -> None:
    facts = {
        "work": float(model.work(level)),
        "block_size": int(block_size(model, level)),
        "pair_work": float(model.joint_work([level - 1, level])) if level else None,
        "caveats": model.caveats(level),
        "laws": model.level_settings(level).get("inputs"),
    }
    database.note(f"model {level}", facts)


def _as_text(target: Any) -> Any:
    if isinstance(target, Mapping):
        return {name: _as_text(own) for name, own in target.items()}
    return list(map(str, target)) if isinstance(target, list) else str(target)


def _tolerance(tolerance: Tolerance | None) -> dict[str, Any] | None:
    return asdict(tolerance) if tolerance else None


def last_run(
    sampler: Sampler,
    numbers: Mapping[Any, int],
    requests: Sequence[Request],
    method: Any,
    options: Options,
) -> dict[str, Any]:
    """In JSON's types. Streams are given by their `numbers` in the store.

    The `requests` are kept because they decide the order in which sums were rounded.
    """
    counts = {stream: tally.count for stream, tally in sampler.tallies.items()}
    # Some samples came from a checkpoint alone, or are sets of solves.
    if not counts.keys() <= numbers.keys() or sampler.model.hints(0).solves > 1:
        counts = {}
    questions = getattr(method, "questions", None)
    return {
        "target": _as_text(options["target"]),
        "options": {name: options.get(name, DEFAULTS[name]) for name in _OPTIONS},
        "settings": method.settings,
        "budget": method.aim.get("budget"),
        "tolerance": _tolerance(getattr(method, "lead", method).tolerance),
        "questions": questions
        and [[one.output, str(one.target), _tolerance(one.tolerance)] for one in questions],
        "requests": [
            [[numbers[s], min(n, counts[s])] for s, n in request.items() if s in counts]
            for request in (*requests, counts)
        ],
        "notes": sampler.notes.as_json(),
    }
