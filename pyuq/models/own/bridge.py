"""A model from a UM-Bridge server."""

import json
import os
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from pyuq import kernels
from pyuq.interface.arguments import positive, whole
from pyuq.models.own.base import InputModel, Work
from pyuq.models.own.client import Client, RequestFailed
from pyuq.models.own.inputs import Inputs, InputsLike
from pyuq.models.own.outputs import Grid, Meshes, Named, outputs_of
from pyuq.models.protocol import Unseen, as_json
from pyuq.random.draws import Draws

_BLOCK = 16  # requests on level 0 between merges
_PAUSE = 0.5  # seconds before the first retry, and twice that before each next one


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else os.fspath(value)


class UMBridgeModel(InputModel):
    """A model that a UM-Bridge server evaluates.

    The inputs are assigned to the server's input vectors in order, and its output vectors to
    `outputs` in order. Each thread sends one request at a time, so up to `threads` requests run at
    once.

    Parameters
    ----------
    url, name
        The server's address, and its name for the model.
    config
        A function of the level that returns the request's configuration. The default is `{"level":
        level}`.
    timeout, retries
        The seconds to wait for an answer, and how many times a failed request is sent again.
    inputs, work, outputs, edges, nodes, mesh, max_level, weak_order, refinement
        As for `FunctionModel`.
    """

    def __init__(
        self,
        url: str,
        name: str = "forward",
        *,
        inputs: InputsLike,
        config: Callable[[int], Mapping[str, Any]] | None = None,
        work: Work = None,
        outputs: Named | None = None,
        edges: Grid | None = None,
        nodes: Grid | None = None,
        mesh: Meshes | None = None,
        timeout: float | None = None,
        retries: int = 0,
        max_level: int | None = None,
        weak_order: float | None = None,
        refinement: float = 2,
    ) -> None:
        self._client = Client(url, None if timeout is None else positive("timeout", timeout))
        if not (config is None or callable(config)):
            raise ValueError(f"config must be a function of the level, not {config!r}")
        super().__init__(
            work, max_level, weak_order, refinement, outputs_of(outputs, edges, nodes, mesh)
        )
        self._inputs = Inputs(inputs)
        self._name, self._config = name, config
        self._retries = whole("retries", retries, 0)
        self._splits: dict[int, np.ndarray] = {}

    def _configuration(self, level: int) -> dict[str, Any]:
        given = self._config(level) if self._config else {"level": level}
        try:
            return json.loads(json.dumps(dict(given), default=_plain, allow_nan=False))
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"config({level}) must be a mapping that can be written as JSON: {error}"
            ) from None

    def _ask(self, call: str, key: str, level: int, **question: Any) -> Any:
        config = self._configuration(level)
        return self._client.ask(call, key, name=self._name, config=config, **question)

    def dry_run(self, level: int) -> None:
        """Connects, and checks the sizes that the server has on `level`."""
        try:
            if self._name not in (offered := self._client.ask("Info", "models")):
                raise RequestFailed(f"does not have it. Supported models are: {offered}")
            inputs = self._ask("InputSizes", "inputSizes", level)
            outputs = self._ask("OutputSizes", "outputSizes", level)
        except RequestFailed as fault:
            raise ValueError(
                f"the model {self._name!r} at {self._client.shown} cannot be used: the server "
                f"{fault}"
            ) from None
        if sum(inputs) != self._inputs.size(level):
            raise ValueError(
                f"on level {level} the server takes {sum(inputs)} inputs, and inputs lists "
                f"{self._inputs.size(level)}"
            )
        sizes = {name: part.size for name, part in self.layout(level).parts.items()}
        is_unlike = len(outputs) == len(sizes) and outputs != list(sizes.values())
        if sizes and (is_unlike or sum(outputs) != sum(sizes.values())):
            raise ValueError(
                f"on level {level} the server gives vectors of the sizes {outputs}, which do not "
                f"fit the outputs' sizes, {sizes}: list outputs in the server's order"
            )
        if sum(outputs) != self.layout(level).size:
            raise ValueError(
                f"on level {level} the server gives {sum(outputs)} values, not "
                f"{self.layout(level).size}: name them in outputs, or give edges or nodes"
            )
        self._splits[level] = np.cumsum(inputs)[:-1]

    def solve(self, levels: Sequence[int], draws: Draws) -> list[np.ndarray]:
        for level in set(levels) - self._splits.keys():
            self.dry_run(level)
        return self._one_by_one(levels, draws, self._request)

    def _request(self, level: int, x: np.ndarray, offset: int) -> np.ndarray:
        vectors = [part.tolist() for part in np.split(x, self._splits[level])]
        attempt = 0
        while True:
            try:
                return self._output(self._ask("Evaluate", "output", level, input=vectors), level)
            except RequestFailed as fault:
                if attempt == self._retries or kernels.halted():
                    cause = f"the request failed: the server {fault}"
                    raise self._failure(level, x, offset, cause) from None
            time.sleep(_PAUSE * 2**attempt)
            attempt += 1

    def _output(self, answer: Any, level: int) -> np.ndarray:
        layout = self.layout(level)
        try:  # The C++ server gives null for what is not finite, which becomes NaN here.
            values = np.concatenate([np.array(part, float) for part in answer])
            values = values.reshape(layout.shape)
        except (TypeError, ValueError):
            raise RequestFailed(f"gave {str(answer)[:100]}, not {layout.size} numbers") from None
        if not np.isfinite(values).all():
            raise RequestFailed(f"gave {values[~np.isfinite(values)][0]}, which is not finite")
        return values

    def level_settings(self, level: int) -> dict[str, Any]:
        return super().level_settings(level) | {"config": self._configuration(level)}

    def _block_size(self, level: int) -> int:
        return max(1, int(_BLOCK * min(self.work(0) / self.work(level), 1)))

    def solvers(self) -> list[Any]:
        return [Unseen("a server")]

    def parameters(self) -> dict[str, Any]:
        """Not the URL, which may hold a password, and may change between two parts of a run."""
        described = {"name": self._name, "config": self._configuration(0)}
        return as_json(described | {"inputs": self._inputs.described()})
