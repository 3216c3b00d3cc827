"""Checks a solver against a store, by making some of the stored solves again."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from pyuq.models.layout import Layout
from pyuq.sampling.limits import block_memory
from pyuq.sampling.pieces import Piece
from pyuq.sampling.solving import Solved
from pyuq.sampling.streams import Block
from pyuq.storing.database import unpacked
from pyuq.storing.identity import refusal
from pyuq.storing.provenance import Provenance, spread
from pyuq.storing.sampler import StoringSampler

_SHARE, _MOST = 0.02, 256  # of each level's solves are checked
# On the lowest level the least, middle and greatest outputs are checked, up to a tenth of all.
_FEWEST_COARSE = 3
_RANKED, _RANKED_VALUES = 2**14, 2**21  # the most solves, and outputs, to choose from on a level
# Outputs agree to this share of their size, which another order of a sum could change. For an
# output far from zero, a share of its spread is the limit, down to the rounding of its size.
_SIZE, _SPREAD, _ROUNDING = 1e-9, 1e-6, 1e-13
# If the digest shows no change, this share of the spread is put down to other hardware. So is this
# multiple of the difference between two new solves, for a solver that does not repeat itself.
_UNCHANGED_SPREAD, _NOISE = 1e-4, 100


class _Check(NamedTuple):
    level: int
    stored: np.ndarray
    tolerance: np.ndarray


def _by_output(layout: Layout, rows: np.ndarray) -> np.ndarray:
    """Each point of a field takes the largest value of that field in its row."""
    parts = [x.reshape(len(rows), -1) for x in layout.split(rows).values()]
    return np.hstack([np.broadcast_to(x.max(axis=1, keepdims=True), x.shape) for x in parts])


def _chosen(
    sampler: StoringSampler, level: int, fewest: int, has_changed: bool
) -> Iterator[tuple[Piece, _Check]]:
    """Solves that are spread over the range of the outputs. A bug often shows at its ends."""
    model, database, layout = sampler.stored, sampler.database, sampler.stored.layout(level)
    streams = {k: one for k, one in database.streams.items() if one.level <= model.finest_level}
    where = f"FROM solves WHERE level = ? AND status = 'ok' AND stream IN ({str([*streams])[1:-1]})"
    (total,) = database.connection.execute(f"SELECT count(*) {where}", [level]).fetchone()
    if not total:
        return
    most = min(max(_RANKED_VALUES // layout.size, 2), _RANKED)
    query = f"SELECT stream, sample, outputs {where} LIMIT {most}"
    rows = database.connection.execute(query, [level]).fetchall()
    values = np.array([unpacked(outputs) for *_, outputs in rows])
    spreads, sizes = spread(values), np.abs(values)
    spreads, sizes = _by_output(layout, spreads[None])[0], _by_output(layout, sizes)
    limit = np.where(spreads > 0, _SPREAD * spreads, np.inf)
    tolerances = np.clip(limit, _ROUNDING * sizes, _SIZE * sizes)
    if not has_changed:
        tolerances = np.maximum(tolerances, _UNCHANGED_SPREAD * spreads)

    deviations = (values - np.median(values, axis=0)) / np.where(spreads > 0, spreads, 1)
    farthest = deviations[np.arange(len(rows)), np.abs(deviations).argmax(axis=1)]
    order = np.argsort(farthest, kind="stable")
    if abs(farthest[order[-1]]) > abs(farthest[order[0]]):
        order = order[::-1]
    count = min(max(int(_SHARE * total), min(fewest, total // 10), 1), _MOST, len(rows))
    for row in order[np.linspace(0, len(rows) - 1, count).round().astype(int)]:
        stream, sample = streams[rows[row][0]], rows[row][1]
        levels = (level,) if model.hints(stream.level).one_by_one else stream.levels
        piece = Piece(sampler.seed, stream, sample, 1, levels=levels)
        yield piece, _Check(level, values[row], tolerances[row])


def _solved(sampler: StoringSampler, pieces: list[Piece]) -> dict[Block, Solved]:
    """On the run's own threads or executor, since the solver may work only there."""
    found: dict[Block, Solved] = {}
    level = max(piece.stream.level for piece in pieces)
    memory = block_memory(sampler.stored, level, sampler.accumulators)
    sampler._scheduler.run(iter(pieces), len(pieces), memory, found.__setitem__)
    return found


def _check_level(sampler: StoringSampler, checks: dict[Piece, _Check], has_changed: bool) -> None:
    def outputs(piece: Piece, solved: Solved) -> Any:
        level = checks[piece].level
        if cause := solved.causes.get((0, level)):
            cause = f"the solver has changed, and now fails on a stored sample: {cause}"
            raise refusal(sampler.database, [cause])
        return solved.outputs[piece.levels.index(level)].ravel()

    found = _solved(sampler, list(checks))
    for piece, (level, stored, tolerance) in checks.items():
        now = outputs(piece, found[piece])
        if (wrong := np.abs(now - stored) > tolerance).any() and not has_changed:
            noise = np.abs(outputs(piece, _solved(sampler, [piece])[piece]) - now)
            noise = _by_output(sampler.stored.layout(level), noise[None])[0]
            wrong &= np.abs(now - stored) > _NOISE * noise
        if wrong.any():
            parts = sampler.stored.layout(level).split(wrong[None])
            name = next(name for name, own in parts.items() if own.any())
            named = f"{name} is " * (list(parts) != ["value"])
            cause = (
                f"the solver has changed, and now gives other outputs on level {level}: "
                f"{named}{now[wrong][0]:.15g} for sample {piece.start}, which had "
                f"{stored[wrong][0]:.15g}"
            )
            raise refusal(sampler.database, [cause])


def recheck(sampler: StoringSampler, provenance: Provenance) -> None:
    """Raise `ValueError` if an output differs, and otherwise say how many were checked."""
    database, checked = sampler.database, 0
    for level in (level for level in database.levels if level <= sampler.stored.finest_level):
        fewest = 1 if checked else _FEWEST_COARSE
        if checks := dict(_chosen(sampler, level, fewest, provenance.has_changed)):
            _check_level(sampler, checks, provenance.has_changed)
            checked += len(checks)
    query = "SELECT count(*) FROM solves WHERE status = 'ok'"
    if total := database.connection.execute(query).fetchone()[0]:
        provenance.report(f"the store {str(database.path)!r}", checked, total)
