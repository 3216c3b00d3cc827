"""The workflow's jobs. Each is described in full by its JSON, which is its rule's parameter.

Snakemake reruns a job whose parameter changes, so a job holds only what its output depends on.
"""

import json
import warnings
from abc import abstractmethod
from collections.abc import Iterator
from concurrent.futures import Executor
from importlib import import_module
from typing import Annotated, Any, TypeVar

from pydantic import BeforeValidator, PlainSerializer

from pyuq.interface.errors import StatisticsWarning
from pyuq.workflow.declarations import Strict
from pyuq.workflow.records import Record, write_record

P = TypeVar("P")


def _described(value: Strict) -> Record:
    module = type(value).__module__.removeprefix("pyuq.")
    return {"class": f"{module}.{type(value).__name__}", **value.model_dump()}


def _revived(data: Any) -> Any:
    """Only the class's own module is imported, to keep a short job short."""
    if not isinstance(data, dict):
        return data
    fields = dict(data)
    module, _, name = fields.pop("class").rpartition(".")
    return getattr(import_module(f"pyuq.{module}"), name).model_validate(fields)


Subclass = Annotated[P, BeforeValidator(_revived), PlainSerializer(_described)]


class Job(Strict):
    output: str

    @abstractmethod
    def perform(self, executor: Executor | None) -> Iterator[str]:
        """Write the output, and yield lines for the log."""

    def run(self, executor: Executor | None = None) -> Iterator[str]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", StatisticsWarning)  # Results list them, for the log.
            yield from self.perform(executor)

    def to_json(self) -> str:
        return json.dumps(_described(self))

    def write(self, record: Record) -> None:
        write_record(self.output, record)


def parse_job(text: str) -> Job:
    return _revived(json.loads(text))
