"""How a job takes its samples: on its threads or ranks, and so that a retry goes on from there."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import partial
from hashlib import sha256
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from pyuq import kernels
from pyuq.models.protocol import Model, block_size, model_name
from pyuq.random.draws import Draws
from pyuq.results.checkpoint import Checkpoint
from pyuq.sampling.limits import block_memory
from pyuq.sampling.scheduling import Scheduler
from pyuq.sampling.streams import Block, Stream, cut
from pyuq.workflow.records import Record, read_record, write_record

R = TypeVar("R")


@dataclass
class Runner:
    """`folder` is the job's own, and holds what it has finished. Without one nothing is kept.

    `warnings` gathers those of the estimators' results.
    """

    threads: int = 1
    executor: Executor | None = None
    folder: Path | None = None
    warnings: set[str] = field(default_factory=set)

    def once(self, name: object, compute: Callable[[], Record]) -> Record:
        """`compute()`, unless an earlier attempt finished the part whose `name` has this repr."""
        file = self._file(name, ".json")
        if file is None:
            return compute()
        if not file.exists():
            write_record(file, compute())
        return read_record(file)

    def resume(self, estimator: Callable[..., R], model: Model, **options: Any) -> R:
        """`estimator(model, **options)`, with a checkpoint. The options must hold a seed."""
        checkpoint = self._file(_call(estimator, model, options), ".nc")
        own = {"threads": self.threads, "executor": self.executor, "checkpoint": checkpoint}
        return estimator(model, **options, **own, progress=checkpoint is not None)

    def run(
        self, estimator: Callable[..., R], model: Model, keep: Callable[[R], Record], **options: Any
    ) -> Record:
        """`resume`, for one run of many. Once it ends only `keep(result)` stays, which is small."""
        name = _call(estimator, model, options)

        def compute() -> Record:
            result: Any = self.resume(estimator, model, **options)
            return {"kept": keep(result), "warnings": result.warnings}

        record = self.once(name, compute)
        if checkpoint := self._file(name, ".nc"):
            Checkpoint(checkpoint).remove()
        self.warnings.update(record["warnings"])
        return record["kept"]

    def solve(
        self,
        model: Model,
        levels: Sequence[int],
        draws: Draws,
        shrink: Callable[[np.ndarray], np.ndarray] = np.asarray,
    ) -> np.ndarray:
        """Every sample's output, shape (samples, levels, ...), where estimators keep moments.

        `shrink` acts on a block's outputs on one level, and must bring all levels to one shape.
        """
        whole = Block(draws.seed, Stream.joint(levels), draws.start, draws.count)
        blocks = list(cut(whole, block_size(model, whole.stream.level)))
        name = model_name(type(model)), model.parameters(), draws
        files = {block: self._file((name, block), ".json") for block in blocks}
        done = {
            b: read_record(file)["outputs"] for b, file in files.items() if file and file.exists()
        }

        def keep(block: Block, outputs: np.ndarray) -> None:
            done[block] = outputs
            if file := files[block]:
                write_record(file, {"outputs": outputs})

        missing = (block for block in blocks if block not in done)
        self.spread(model, partial(_outputs, model, draws, shrink), missing, keep)
        return np.concatenate([done[block] for block in blocks])

    def spread(
        self,
        model: Model,
        task: Callable[[Block], R],
        blocks: Iterable[Block],
        merge: Callable[[Block, R], None],
    ) -> None:
        """`merge(block, task(block))` for each block, in order within a stream."""
        queue = list(blocks)
        if not queue:
            return
        memory = block_memory(model, max(block.stream.level for block in queue))
        threads = self.threads if model.traits.thread_safe else 1
        Scheduler(task, self.executor, threads).run(iter(queue), len(queue), memory, merge)

    def _file(self, name: object, ending: str) -> Path | None:
        if self.folder is None:
            return None
        self.folder.mkdir(parents=True, exist_ok=True)
        return self.folder / (sha256(repr(name).encode()).hexdigest()[:16] + ending)


def _call(estimator: Callable, model: Model, options: Record) -> tuple:
    return estimator.__name__, model_name(type(model)), model.parameters(), options


def _outputs(model: Model, draws: Draws, shrink: Callable, block: Block) -> np.ndarray:
    levels, part = block.stream.levels, replace(draws, start=block.start, count=block.count)
    try:
        with kernels.at_most(model.hints(levels[-1]).useful_threads(block.count)):
            outputs = model.solve(levels, part)
    except kernels.KernelFailure as failure:
        failed = replace(part, start=part.start + failure.offset, count=1)
        raise RuntimeError(f"solving {failed} on levels {levels} failed: {failure.cause}") from None
    return np.stack([shrink(output) for output in outputs], axis=1)
