"""Refuses a level that the model or the machine cannot take, before any work on it."""

from typing import Any

from pyuq.interface.arguments import whole
from pyuq.models.layout import Layout
from pyuq.models.protocol import Model, block_size
from pyuq.sampling.tally import Accumulators
from pyuq.stats.histogram import GROUPS
from pyuq.system.machine import too_large, usable_memory

_PLAIN = Accumulators()


def check_level(model: Model, name: str, level: Any, least: int = 0) -> int:
    level = whole(name, level, least)
    if level > model.finest_level:
        raise ValueError(
            f"{name} is {level}, but the finest level of this {type(model).__name__} is "
            f"{model.finest_level}, where one solve already takes "
            f"{model.work(model.finest_level):.2g} units of work"
        )
    return level


def block_memory(model: Model, level: int, accumulators: Accumulators = _PLAIN) -> float:
    """Bytes that one block needs: the solver's work space, and its outputs and their moments."""
    hints = model.hints(level)
    if hints.memory > usable_memory():  # Even the layout may not fit.
        return hints.memory
    samples = block_size(model, level, hints)
    views = [(model, accumulators), *((x.model, x.kept) for x in accumulators.views.values())]
    tallied = sum(_tally_memory(own.layout(level), samples, kept) for own, kept in views)
    return hints.memory + samples * hints.memory_per_sample + tallied


def _tally_memory(layout: Layout, samples: int, accumulators: Accumulators) -> float:
    values = 4 * samples + 64  # for each component
    if accumulators.moments:
        values += 14 * samples + 200
    values += 4 * accumulators.first_samples(layout.size, False)
    if accumulators.bins:
        values += 12 * samples + 12 * accumulators.bins * (1 if layout.is_field else GROUPS)
    return 8.0 * layout.size * values


def check_memory(model: Model, level: int, accumulators: Accumulators = _PLAIN) -> None:
    needed, usable = block_memory(model, level, accumulators), usable_memory()
    if needed > usable:
        remedy = "fewer bins, or a coarser level" if accumulators.bins else "a coarser level"
        raise too_large(f"level {level}", needed, usable, remedy)
