"""A model from a UM-Bridge server."""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from pyuq.arguments import whole
from pyuq.models.own.base import InputModel, Work
from pyuq.models.own.inputs import Inputs, InputsLike
from pyuq.models.own.outputs import Grid, Outputs
from pyuq.models.protocol import as_json
from pyuq.random.draws import Draws

_BLOCK = 16  # requests on level 0 between merges
_PAUSE = 0.5  # seconds before the first retry, and twice that before each next one


class UMBridgeModel(InputModel):
    """A model that a UM-Bridge server evaluates. It needs the extra `pyuq[umbridge]`.

    The inputs fill the model's input vectors in order, and its output vectors are joined. Each
    thread sends one request at a time, so `threads` is the number that are in flight.

    Parameters
    ----------
    url, name
        The server, and its name for the model.
    config
        A function of the level that gives the request's configuration: by default
        `{"level": level}`.
    retries
        How often a failed request is sent again.
    inputs, work, outputs, edges, nodes, max_level, weak_order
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
        outputs: Sequence[str] | None = None,
        edges: Grid | None = None,
        nodes: Grid | None = None,
        retries: int = 0,
        max_level: int | None = None,
        weak_order: float | None = None,
    ) -> None:
        if not (isinstance(url, str) and url.startswith(("http://", "https://"))):
            raise ValueError(f"url must begin with http:// or https://, not {url!r}")
        if not (config is None or callable(config)):
            raise ValueError(f"config must be a function of the level, not {config!r}")
        super().__init__(work, max_level, weak_order, Outputs(outputs, edges, nodes))
        self._inputs = Inputs(inputs)
        self._url, self._name, self._config = url.rstrip("/"), name, config
        self._retries = whole("retries", retries, 0)
        self._client: Any = None
        self._splits: dict[int, np.ndarray] = {}

    def _configuration(self, level: int) -> dict[str, Any]:
        return dict(self._config(level)) if self._config else {"level": level}

    def rehearse(self, level: int) -> None:
        """Connects, and checks the sizes that the server has on `level`."""
        try:
            import umbridge
        except ImportError:
            raise ValueError("a UMBridgeModel needs the package umbridge: install it") from None
        try:
            self._client = self._client or umbridge.HTTPModel(self._url, self._name)
            inputs = self._client.get_input_sizes(self._configuration(level))
            outputs = self._client.get_output_sizes(self._configuration(level))
        except Exception as error:  # The client raises plain exceptions.
            raise ValueError(
                f"the model {self._name!r} at {self._url} cannot be used: {error}"
            ) from error
        if sum(inputs) != self.input_count(level):
            raise ValueError(
                f"on level {level} the server takes {sum(inputs)} inputs, and inputs lists "
                f"{self.input_count(level)}"
            )
        if sum(outputs) != self.layout(level).size:
            raise ValueError(
                f"on level {level} the server gives {sum(outputs)} values, not "
                f"{self.layout(level).size}: name them in outputs, or give edges or nodes"
            )
        self._splits[level] = np.cumsum(inputs)[:-1]

    def solve(self, levels: Sequence[int], draws: Draws) -> list[np.ndarray]:
        for level in set(levels) - self._splits.keys():
            self.rehearse(level)
        return self._one_by_one(levels, draws, self._request)

    def _request(self, level: int, x: np.ndarray, offset: int) -> np.ndarray:
        vectors = [part.tolist() for part in np.split(x, self._splits[level])]
        attempt = 0
        while True:
            try:
                answer = self._client(vectors, self._configuration(level))
                return np.concatenate(answer, dtype=float).reshape(self.layout(level).shape)
            except Exception as error:
                if attempt == self._retries:
                    raise self._failure(level, x, offset, f"the request failed: {error}") from error
            time.sleep(_PAUSE * 2**attempt)
            attempt += 1

    def block_size(self, level: int) -> int:
        return max(1, int(_BLOCK * min(self.work(0) / self.work(level), 1)))

    @classmethod
    def model_name(cls) -> str:
        return "umbridge-model"

    def parameters(self) -> dict[str, Any]:
        """Not the URL, which may hold a password, and may change between two parts of a run."""
        described = {"name": self._name, "config": self._configuration(0)}
        return as_json(described | {"inputs": self._inputs.described()})
