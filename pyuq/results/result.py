"""What estimates and screenings have in common."""

import json
import textwrap
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pyuq.results import netcdf
from pyuq.results.migration import completed
from pyuq.results.netcdf import Contents
from pyuq.results.solves import Solves
from pyuq.results.state import State
from pyuq.results.titles import in_words, model_title
from pyuq.stats.table import Table, column_order, format_table
from pyuq.system.files import PathLike
from pyuq.system.notebook import ShownAsTables

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_PLAIN = ("method", "model", "seed", "work", "work_unit", "seconds", "version", "kernels")
_SPARE = ("spare_solves", "spare_work")  # Files have them only if there were any.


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
    spare_solves: int = 0  # that idle workers began in this call, and the result does not use
    spare_work: float = 0.0  # theirs, which is not a part of `work`
    _table: Table
    _state: State
    _solves: Solves | None = None
    _options: Mapping[str, Any] = field(default_factory=dict)  # from `recorded_options`
    _status: Mapping[str, Any] = field(default_factory=dict)  # of a run that had not ended

    @property
    def levels(self) -> "pd.DataFrame":
        """One row for each level. docs/interface.md describes the columns."""
        import pandas as pd

        return pd.DataFrame(dict(self._table)).set_index("level")

    def save(self, path: PathLike) -> None:
        """Write a NetCDF-4 file, whole or not at all. `pyuq.load` and xarray open it.

        A name that ends in .vtu gets the fields on a `Mesh` instead, for ParaView.
        """
        if (suffix := Path(path).suffix.lower()) == ".vtu":
            self._write_vtu(path)
            return
        netcdf.write(path, self._contents())
        if suffix in (".csv", ".tex", ".html"):
            advice = f"For a {suffix} file, call report in place of save"
            warnings.warn(f"{path} is a NetCDF file, despite its name. {advice}", stacklevel=2)

    def _write_vtu(self, path: PathLike) -> None:
        raise ValueError("a .vtu file is for an estimate on a Mesh: name this one .nc")

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the result. With a `path`, save the figure there and close it.

        The name may end in .png, .svg or .pdf. A PDF is made for a paper: it has a journal's column
        width, embedded TrueType fonts, and no heading.
        """
        from pyuq.plots.results import draw_panels

        if not len(self._table["level"]):
            raise ValueError("this checkpoint has too few samples to draw: resume its run first")
        simple = {k: x for k, x in self.parameters.items() if isinstance(x, str | int | float)}
        settings = in_words({k: x for k, x in simple.items() if k not in ("f", "model", "file")})
        title = f"{self.method} of {model_title(self.model, self.parameters)}{self._seed}"
        title += ": NOT converged" * (not getattr(self, "converged", True))
        return draw_panels("\n".join([title, settings, self._remark()]), self._panels(), path)

    def _remark(self) -> str:
        """What a reader of `_panels` must know."""
        from pyuq.plots.statistics import MOST_OUTPUTS
        from pyuq.results.reported import portraits

        count = len(portraits(self))
        return f"the first {MOST_OUTPUTS} of {count} outputs" * (count > MOST_OUTPUTS)

    def report(
        self, path: PathLike, *, sensitivity: "Result | None" = None, title: str | None = None
    ) -> None:
        """Write one HTML page that needs no network, whole or not at all.

        A name that ends in .csv or .tex gets the main table instead, as CSV or as LaTeX.

        Parameters
        ----------
        sensitivity
            A result of `pyuq.sensitivity` for the same model, to be shown on the same page.
        title
            The page's heading. By default it names the model.
        """
        from pyuq.reporting.page import write_report
        from pyuq.results.reported import runs_of

        write_report(path, runs_of(self, sensitivity), title)

    @abstractmethod
    def _panels(self) -> list[Any]: ...

    def __repr__(self) -> str:
        return "\n".join([self._summary(), *(f"warning: {text}" for text in self.warnings)])

    def _summary(self) -> str:
        return "\n".join([self._title(), *self._headline(), "", format_table(self._table)])

    @property
    def _seed(self) -> str:
        """For a title. The rows of a user's table came from no seed."""
        return f", seed {self.seed}" * ("table" not in (self.model, self.parameters.get("model")))

    def _title(self) -> str:
        """Of the printed result."""
        own = dict(self.parameters)
        model = own.pop("model") if self.method == "sensitivity" else self.model
        if model == "case":  # A case file's name is not recorded, so its programs stand for it.
            model = model_title(model, own)
        settings = f", with {text}" if (text := in_words(own)) else ""
        title = f"{self.method} of {model}{self._seed}{settings}"
        return textwrap.fill(title, 100, subsequent_indent="    ", break_on_hyphens=False)

    @abstractmethod
    def _headline(self) -> list[str]: ...

    def _as_data(self) -> dict[str, Any]:
        """Everything but the moments, in plain Python types."""
        rows = zip(*(column.tolist() for column in self._table.values()), strict=True)
        return {name: getattr(self, name) for name in (*_PLAIN, *_SPARE)} | {
            "parameters": dict(self.parameters),
            "warnings": list(self.warnings),
            "levels": [dict(zip(self._table, row, strict=True)) for row in rows],
        }

    def _contents(self) -> Contents:
        attributes = {name: getattr(self, name) for name in _PLAIN}
        attributes |= {name: getattr(self, name) for name in _SPARE if self.spare_solves}
        attributes["parameters"] = json.dumps(dict(self.parameters))
        attributes["warnings"] = json.dumps(self.warnings)
        attributes |= {"options": json.dumps(dict(self._options))} if self._options else {}
        attributes |= {"status": json.dumps(dict(self._status))} if self._status else {}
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
        names = *_PLAIN, *(name for name in _SPARE if name in attributes)
        return {name: attributes[name] for name in names} | {
            "parameters": completed(attributes["model"], json.loads(attributes["parameters"])),
            "warnings": tuple(json.loads(attributes["warnings"])),
            "_table": {name: contents.array(_stored_name(name)) for name in columns},
            "_state": State.from_contents(contents),
            "_solves": Solves.from_contents(contents),
            "_status": json.loads(attributes.get("status", "{}")),
            "_options": json.loads(attributes.get("options", "{}")),
        }


def _stored_name(column: str) -> str:
    return column if column == "level" else f"level_{column}"
