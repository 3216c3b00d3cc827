"""Solves that exist, in the place of the model and the sampler that would make them."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pyuq.analysis.drawn import Drawn
from pyuq.models.layout import Layout
from pyuq.models.protocol import GUESSED_GROWTH, Model
from pyuq.models.traits import Hints, Traits
from pyuq.random.draws import Draws
from pyuq.sampling.blocks import tally_block
from pyuq.sampling.sampler import Sampler
from pyuq.sampling.solving import Solved
from pyuq.sampling.streams import Block, Stream


@dataclass(eq=False, kw_only=True)
class Kept(Model):
    """A model whose samples are read. A level that has no solves looks like the nearest that has.

    `rows` say where each stream's solves are, in the shape (samples, levels).
    """

    name: str
    settings: dict[str, Any]
    rows: dict[Stream, np.ndarray]
    layouts: dict[int, Layout]
    facts: Mapping[int, Mapping[str, Any]] = field(default_factory=dict)  # as a store has them
    known_traits: Traits = field(default_factory=Traits)
    finest: int = 0
    seed: int = 0
    doubts: list[str] = field(default_factory=list)  # that the user is warned of
    assumptions: list[str] = field(default_factory=list)
    drawn: Drawn | None = None  # for surrogates

    def __post_init__(self) -> None:
        self._transfers: dict[int, Callable[[np.ndarray], np.ndarray]] = {}

    @abstractmethod
    def outputs_at(self, level: int, rows: np.ndarray) -> tuple[np.ndarray, dict[int, str], float]:
        """Those solves' outputs, the cause of each failure by its offset, and their seconds."""

    @abstractmethod
    def inputs_at(self, level: int, rows: np.ndarray) -> tuple[list[str], np.ndarray]: ...

    def rows_of(self, block: Block, level: int) -> np.ndarray:
        column, samples = block.stream.levels.index(level), slice(block.start, None)
        return np.concatenate([self.rows[s][samples, column][: block.count] for s in block.streams])

    def read(self, block: Block) -> Solved:
        outputs, causes, seconds = [], dict[tuple[int, int], str](), 0.0
        for level in block.stream.levels:
            values, own, time = self.outputs_at(level, self.rows_of(block, level))
            outputs.append(values.reshape(block.samples, *self.layout(level).shape))
            causes |= {(offset, level): cause for offset, cause in own.items()}
            seconds += time
        return Solved(outputs, causes, seconds)

    def terms(self) -> dict[Stream, Block]:
        """All the samples of each term, with its replicates together."""
        found: dict[Stream, Block] = {}
        for stream in (stream for stream in self.rows if not stream.replicate):
            count = sum(one.levels == stream.levels for one in self.rows)
            found[stream] = Block(self.seed, stream, 0, len(self.rows[stream]), count)
        return found

    def solve(self, levels: Sequence[int], draws: Draws) -> list[np.ndarray]:
        raise ValueError("analyze has no solver")

    def named_inputs(self, level: int, draws: Draws) -> tuple[list[str], np.ndarray]:
        _, *levels = draws.stream
        stream = Stream(levels[-1], len(levels) > 1, draws.replicate)
        each = draws.count // draws.replicates
        block = Block(self.seed, stream, draws.start, each, draws.replicates)
        return self.inputs_at(level, self.rows_of(block, level))

    def _nearest(self, level: int) -> int:
        return min(self.layouts, key=lambda known: abs(known - level))

    def layout(self, level: int) -> Layout:
        return self.layouts[level if level in self.layouts else self._nearest(level)]

    def refine(self, values: np.ndarray, level: int) -> np.ndarray:
        if not any(part.is_field for part in self.layout(level).outputs.values()):
            return values
        if level not in self._transfers:
            self._transfers[level] = self.layout(level + 1).refinement(self.layout(level))
        return self._transfers[level](values)

    def work(self, level: int) -> float:
        known = self._nearest(level)
        return self.facts.get(known, {}).get("work", 1.0) * GUESSED_GROWTH ** (level - known)

    def joint_work(self, levels: Sequence[int]) -> float:
        pair = len(levels) == 2 and self.facts.get(levels[-1], {}).get("pair_work")
        return pair or super().joint_work(levels)

    def hints(self, level: int) -> Hints:
        return Hints(block_size=self.facts.get(level, {}).get("block_size"))

    def caveats(self, level: int) -> list[str]:
        return self.facts.get(level, {}).get("caveats", [])

    def sobol_count(self, level: int) -> int:
        return self.input_count(level)  # None would refuse the Sobol points that are there.

    def input_count(self, level: int) -> int:
        return len(self.drawn.marginals) if self.drawn else 0

    def input_columns(self, level: int) -> dict[str, np.ndarray]:
        return dict(self.drawn.columns) if self.drawn else {}

    def marginals(self) -> np.ndarray:
        assert self.drawn
        return self.drawn.marginals

    def marginal_uniforms(self, draws: Draws, count: int) -> np.ndarray:
        assert self.drawn
        if not self.drawn.laws:
            return draws.uniforms(count)
        return self.drawn.ranks(*self.named_inputs(draws.stream[-1], draws), draws)[:, :count]

    @property
    def finest_level(self) -> int:
        return self.finest

    @property
    def traits(self) -> Traits:
        return self.known_traits

    def parameters(self) -> dict[str, Any]:
        return self.settings


class Reader(Sampler):
    """Tallies the solves of a `Kept` model in the blocks that a run would use."""

    model: Kept

    def _run(
        self, queue: Iterator[Block], blocks: int, memory: float, tick: Callable[[], None]
    ) -> None:
        for block in queue:
            self._merge(block, tally_block(self.model, self.accumulators, self.model.read, block))
