"""Ties a store to one model and one seed, and refuses any other."""

import json
from hashlib import sha256
from importlib.metadata import version
from typing import Any

import numpy as np

from pyuq.arguments import seed_or_fresh
from pyuq.models.layout import Layout
from pyuq.models.protocol import DeferredModel, Model, level_digests, model_name, recorded
from pyuq.sampling.solving import attempt
from pyuq.sampling.streams import Block
from pyuq.storing.database import Database, unpacked
from pyuq.storing.digest import solver_digest

_CHECKED_SHARE, _MOST_CHECKED = 0.02, 256  # of a level's solves, when the solver's code has changed
_KNOWN_DIGESTS = 16


def _refusal(database: Database, model: Model, differences: list[str]) -> ValueError:
    other = "folder" if isinstance(model, DeferredModel) else "file"
    return ValueError(
        f"the store {str(database.path)!r} is from another run: {'; '.join(differences)}. Its "
        f"samples are untouched. Undo the change, or name another {other}"
    )


def claim(database: Database, model: Model, seed: int | None) -> int:
    """The seed, which by default is the store's. Raises `ValueError` with whatever differs."""
    was = database.about("run") if has_solves(database) else None
    seed = was["seed"] if was and seed is None else seed_or_fresh(seed)
    now: dict[str, Any] = {
        "model": model_name(type(model)),
        "parameters": recorded(model),
        "seed": seed,
    }
    if not was:
        database.change("DELETE FROM about")
        database.note("run", now | {"version": version("pyuq")})
        return seed
    pairs = {name: (was[name], now[name]) for name in ("model", "seed")}
    if was["model"] == now["model"]:
        old, new = was["parameters"], now["parameters"]
        pairs |= {name: (old.get(name), new.get(name)) for name in old | new}
    differences = [f"{k} is {a!r} there and {b!r} here" for k, (a, b) in pairs.items() if a != b]
    if not differences:
        for level in (k for k in stored_levels(database) if k <= model.finest_level):
            old, new = database.about(f"digests {level}"), _digests(model, level)
            differences += [f"{name} has changed" for name in old if old[name] != new.get(name)]
    if not differences and _code(model) not in database.about("solvers", []):
        differences = _other_outputs(database, model, seed)
    if differences:
        raise _refusal(database, model, differences)
    return seed


def has_solves(database: Database) -> bool:
    return bool(database.connection.execute("SELECT 1 FROM solves LIMIT 1").fetchone())


def stored_levels(database: Database) -> list[int]:
    names = database.connection.execute("SELECT name FROM about WHERE name LIKE 'level %'")
    return sorted(int(name.split()[1]) for (name,) in names)


def _code(model: Model) -> str:
    """A built-in model's changes with the release."""
    return solver_digest(model.solvers() or [version("pyuq")])


def vouch(database: Database, model: Model) -> None:
    """Note that the solver as it now is gives the store's samples."""
    known = database.about("solvers", [])
    if (code := _code(model)) not in known:
        database.note("solvers", [*known[:1], *known[1:][-_KNOWN_DIGESTS:], code])


def _digests(model: Model, level: int) -> dict[str, str]:
    axes = {
        name: at.tolist() if at.dtype.kind != "f" else [f"{x:.8g}" for x in at.round(12) + 0.0]
        for name, at in model.layout(level).coordinates.items()
    }
    outputs = sha256(json.dumps(axes).encode()).hexdigest()
    return level_digests(model, [level]) | {f"the output's layout on level {level}": outputs}


def describe(database: Database, model: Model, level: int, inputs: list[str]) -> None:
    """What a reader needs to make sense of a level's solves, and a later run to trust them."""
    layout = model.layout(level)
    axes = {name: at.tolist() for name, at in layout.coordinates.items()}
    description: dict[str, Any] = {"inputs": inputs, "axes": axes}
    if layout.mesh:
        description |= {"points": layout.mesh.points.tolist(), "cells": layout.mesh.cells.tolist()}
    database.note(f"digests {level}", _digests(model, level))
    database.note(f"level {level}", description)


def _agree(layout: Layout, stored: Any, now: np.ndarray) -> bool:
    """To what another order of a sum, or an iteration's last step, could change."""
    then = np.reshape(stored, now.shape)
    scale = np.abs(then).max() if layout.is_field else np.abs(then)
    return bool(np.all(np.abs(now - then) <= 1e-9 * scale))


def _other_outputs(database: Database, model: Model, seed: int) -> list[str]:
    """Solve a few samples again, from the cheapest level up."""
    if isinstance(model, DeferredModel):
        return []
    query = "SELECT {} FROM solves WHERE level = ? AND status = 'ok' {}".format
    execute, streams = database.connection.execute, database.streams
    for level in (k for k in stored_levels(database) if k <= model.finest_level):
        (count,) = execute(query("count(*)", ""), [level]).fetchone()
        count = min(max(int(_CHECKED_SHARE * count), 1), _MOST_CHECKED)
        rows = execute(query("stream, sample, outputs", "LIMIT ?"), [level, count]).fetchall()
        for number, sample, outputs in rows:
            stream = streams[number]
            if stream.level > model.finest_level:
                continue
            levels = (level,) if model.hints(level).one_by_one else stream.levels
            solved = attempt(model, 0.0, Block(seed, stream, sample, 1), levels)
            now = solved.outputs[levels.index(level)]
            if cause := solved.causes.get((0, level)):
                return [f"the solver has changed, and now fails on a stored sample: {cause}"]
            if not _agree(model.layout(level), unpacked(outputs), now):
                return [f"the solver has changed, and now gives other outputs on level {level}"]
    return []
