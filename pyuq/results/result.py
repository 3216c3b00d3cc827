"""What estimates and screenings have in common."""

import json
import textwrap
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pyuq.results import netcdf
from pyuq.results.migration import completed
from pyuq.results.netcdf import Contents
from pyuq.results.solves import Solves
from pyuq.results.state import State
from pyuq.stats.table import Table, column_order, format_table
from pyuq.system.files import PathLike
from pyuq.system.notebook import ShownAsTables

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_PLAIN = ("method", "model", "seed", "work", "work_unit", "seconds", "version", "kernels")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(ShownAsTables, ABC):
    method: str
    model: str
    parameters: Mapping[str, Any]
    seed: int
    work: float
    work_unit: str  # "declared", or for a model that declares none "seconds" or "reported"
    seconds: float
    warnings: tuple[str, ...]
    version: str
    kernels: str
    _table: Table
    _state: State
    _solves: Solves | None = None

    @property
    def levels(self) -> "pd.DataFrame":
        """One row for each level. docs/interface.md describes the columns."""
        import pandas as pd

        return pd.DataFrame(dict(self._table)).set_index("level")

    def save(self, path: PathLike) -> None:
        """Write a NetCDF-4 file, whole or not at all. `pyuq.load` and xarray open it.

        A name that ends in .vtu gets the fields on a `Mesh` instead, for ParaView.
        """
        if Path(path).suffix.lower() == ".vtu":
            self._write_vtu(path)
        else:
            netcdf.write(path, self._contents())

    def _write_vtu(self, path: PathLike) -> None:
        raise ValueError("a .vtu file is for an estimate on a Mesh: name this one .nc")

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the result. With a `path`, save the picture there and do not leave it open."""
        from pyuq.plots.results import draw_panels

        if not len(self._table["level"]):
            raise ValueError("this checkpoint has too few samples to draw: let its run go on")
        return draw_panels(self._title(), self._panels(), path)

    @abstractmethod
    def _panels(self) -> list[Any]: ...

    def __repr__(self) -> str:
        return "\n".join([self._summary(), *(f"warning: {text}" for text in self.warnings)])

    def _summary(self) -> str:
        title = textwrap.fill(self._title(), 100, subsequent_indent="    ")
        return "\n".join([title, *self._headline(), "", format_table(self._table)])

    def _title(self) -> str:
        settings = ", ".join(
            f"{name}={value}" for name, value in self.parameters.items() if value is not None
        )
        return f"{self.method} of {self.model}({settings}), seed {self.seed}"

    @abstractmethod
    def _headline(self) -> list[str]: ...

    def _as_data(self) -> dict[str, Any]:
        """Everything but the moments, in plain Python types."""
        rows = zip(*(column.tolist() for column in self._table.values()), strict=True)
        return {name: getattr(self, name) for name in _PLAIN} | {
            "parameters": dict(self.parameters),
            "warnings": list(self.warnings),
            "levels": [dict(zip(self._table, row, strict=True)) for row in rows],
        }

    def _contents(self) -> Contents:
        attributes = {name: getattr(self, name) for name in _PLAIN}
        attributes["parameters"] = json.dumps(dict(self.parameters))
        attributes["warnings"] = json.dumps(self.warnings)
        variables: dict[str, netcdf.Variable] = {
            _stored_name(name): (("level",), column) for name, column in self._table.items()
        }
        variables |= self._solves.variables() if self._solves else {}
        return Contents(attributes, variables | self._state.variables())

    @classmethod
    def _fields(cls, contents: Contents) -> dict[str, Any]:
        """The inverse of `_contents`."""
        attributes = contents.attributes
        stored = [name for name, (axes, _) in contents.variables.items() if axes == ("level",)]
        columns = sorted((name.removeprefix("level_") for name in stored), key=column_order)
        return {name: attributes[name] for name in _PLAIN} | {
            "parameters": completed(attributes["model"], json.loads(attributes["parameters"])),
            "warnings": tuple(json.loads(attributes["warnings"])),
            "_table": {name: contents.array(_stored_name(name)) for name in columns},
            "_state": State.from_contents(contents),
            "_solves": Solves.from_contents(contents),
        }


def _stored_name(column: str) -> str:
    return column if column == "level" else f"level_{column}"
