"""Ties a store to one model, one seed and the inputs that those give, and refuses any other."""

from collections.abc import Iterator
from importlib.metadata import version
from typing import Any

import numpy as np

from pyuq.interface.arguments import seed_or_fresh
from pyuq.models.protocol import Model, kernels_of, level_digests, model_name, recorded
from pyuq.sampling.streams import Block
from pyuq.storing.database import Database, unpacked
from pyuq.storing.provenance import differences, same_inputs, spread

_DRAWN_VALUES = 2**16  # inputs that are drawn again at a time
_FEWEST_DRAWN = 4  # samples, to show the inputs' spread
_SAME_GRID = 1e-7  # of an axis's extent, since a mesh generator may round differently


def refusal(database: Database, causes: list[str]) -> ValueError:
    other = "folder" if database.about("tables") else "file"  # Only offline runs list tables.
    return ValueError(
        f"the store {str(database.path)!r} is from another run: {'; '.join(causes)}. Its "
        f"samples are untouched. Undo the change, or name another {other}"
    )


def claim(database: Database, model: Model, seed: int | None) -> int:
    """The seed, which by default is the store's. Raises `ValueError` with whatever differs."""
    was = database.about("run") if database.has_solves else None
    seed = was["seed"] if was and seed is None else seed_or_fresh(seed)
    now: dict[str, Any] = {"model": model_name(type(model)), "seed": seed}
    parameters = recorded(model)
    if not was:
        database.change("DELETE FROM about")
        made = {"version": version("pyuq"), "kernels": kernels_of(model)}
        database.note("run", now | {"parameters": parameters} | made)
        return seed
    causes = differences({name: was[name] for name in now}, now)
    described = differences(was["parameters"], parameters) if was["model"] == now["model"] else []
    if causes or _without_laws(was["parameters"]) != _without_laws(parameters):
        raise refusal(database, causes + described)
    for level in (level for level in database.levels if level <= model.finest_level):
        for cause in _changes(database, model, seed, level):
            raise refusal(database, [*described, cause])
    return seed


def _without_laws(parameters: Any) -> Any:
    """The inputs are compared by their values, which their descriptions only hint at."""
    if isinstance(parameters, list):
        return list(map(_without_laws, parameters))
    if not isinstance(parameters, dict):
        return parameters
    return {
        name: _without_laws(value)
        for name, value in parameters.items()
        if not (name == "inputs" and isinstance(value, list))
    }


def describe(database: Database, model: Model, level: int, inputs: list[str]) -> None:
    """Save what a reader needs to make sense of a level's solves, and a later run to trust them."""
    database.note(f"digests {level}", level_digests(model, [level]))
    database.note(f"level {level}", {"inputs": inputs} | model.layout(level).described())


def _same_places(then: Any, now: Any) -> bool:
    then, now = np.asarray(then), np.asarray(now)
    if then.shape != now.shape or {then.dtype.kind, now.dtype.kind} - {"f", "i"} or not now.size:
        return np.array_equal(then, now)
    return np.allclose(then, now, 1e-13, _SAME_GRID * np.ptp(now, axis=0).max())


def _changed_grids(then: dict[str, Any], now: dict[str, Any], level: int) -> Iterator[str]:
    if then.get("cells") != now.get("cells") or not _same_places(
        then.get("points", []), now.get("points", [])
    ):
        yield f"the mesh on level {level} has changed"
    if any(
        list(then.get(key, ())) != list(now.get(key, ())) for key in ("axes", "parts")
    ) or not all(map(_same_places, then["axes"].values(), now["axes"].values())):
        yield f"the output's layout on level {level} has changed"
    for name, part in now.get("parts", {}).items():
        yield from _changed_grids(then["parts"][name], part, level)


def _changes(database: Database, model: Model, seed: int, level: int) -> Iterator[str]:
    then = database.about(f"level {level}")
    yield from _changed_grids(then, model.layout(level).described(), level)
    saved = database.about(f"digests {level}")
    for name, digest in level_digests(model, [level]).items():
        if not name.startswith(("inputs", "mesh")) and saved.get(name) != digest:
            yield f"{name} has changed"
    yield from _changed_inputs(database, model, seed, level, then["inputs"])


def _changed_inputs(
    database: Database, model: Model, seed: int, level: int, names: list[str]
) -> Iterator[str]:
    """Draw every stored sample's inputs again, and compare them."""
    query = "SELECT sample, inputs FROM solves WHERE stream = ? AND level = ? ORDER BY sample"
    for number, stream in database.streams.items():
        cursor = database.connection.execute(query, [number, level])
        while rows := cursor.fetchmany(max(_DRAWN_VALUES // (len(names) + 1), _FEWEST_DRAWN)):
            offsets = np.array([sample for sample, _ in rows]) - (start := rows[0][0])
            block = Block(seed, stream, start, max(int(offsets[-1]) + 1, _FEWEST_DRAWN))
            named, drawn = model.named_inputs(level, block.draws())
            if named != names:
                cursor.close()
                yield f"the inputs on level {level} have other names, or another number"
                return
            then, now = np.array([unpacked(inputs) for _, inputs in rows]), drawn[offsets]
            if names and not (same := same_inputs(then, now, spread(drawn))).all():
                cursor.close()
                row, column = np.argwhere(~same)[0]
                yield (
                    f"the law of the input {names[column]} has changed: sample {rows[row][0]} on "
                    f"level {level} had {then[row, column]:.15g}, and now has "
                    f"{now[row, column]:.15g}"
                )
                return
