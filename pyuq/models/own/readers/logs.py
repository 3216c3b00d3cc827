"""Reads an output from a log, after a label or by a regular expression."""

from collections.abc import Mapping
from typing import Any

from pyuq.interface.places import at
from pyuq.meshes.mesh import Mesh
from pyuq.models.own.process import PRINTED
from pyuq.models.own.readers.base import TAKES, Reader, Solve, taken
from pyuq.reading import scraping


class Label(Reader):
    keys = ("label", "file", "take", "unit")
    takes = tuple(TAKES)
    default_file = PRINTED

    def _found(self, text: str) -> list[float]:
        return scraping.labelled_values(text, self.given["label"], self.unit)

    def read(self, solve: Solve, mesh: Mesh | None) -> Any:
        path = self._path(solve)
        try:
            return taken(self.take, self._found(scraping.read_log(path)))
        except ValueError as error:
            raise ValueError(f"{path.name}: {error}") from None


class Pattern(Label):
    keys = ("pattern", "file", "take", "unit")

    def __init__(self, given: Mapping[str, Any]) -> None:
        super().__init__(given)
        with at("pattern"):
            self._pattern = scraping.compiled(given["pattern"])

    def _found(self, text: str) -> list[float]:
        return scraping.matched_values(text, self._pattern, self.unit)
