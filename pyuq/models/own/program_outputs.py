"""Declares a program's outputs, and collects them from the folder of a solve."""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pyuq.interface.places import at
from pyuq.models import returned
from pyuq.models.layout import Layout
from pyuq.models.own.outputs import MixedOutputs, Output, Outputs, outputs_of
from pyuq.models.own.process import PRINTED
from pyuq.models.own.readers.base import Reader, Solve, inside
from pyuq.models.own.readers.choice import reader_of
from pyuq.reading.named import parse_object, read_named
from pyuq.reading.printed import last_lines, read_numbers

_LAST_LINE = 2**22  # bytes of printed JSON, which may hold series at times of their own

FindGrid = Callable[[str, int], Any]  # an output's mesh or times, from its name and the level


class ProgramOutputs:
    """Each output has a reader, or else all are in `file` or on the last line that is printed.

    `grids` are the arguments `edges`, `nodes` and `mesh` of the model.
    """

    def __init__(self, outputs: Any, file: Any, grids: Sequence[Any], find: FindGrid) -> None:
        self.file = None if file is None else inside("output_file", file)
        self.readers: dict[str, Reader] = {}
        self.advice = ""  # on the commands, for the message when an output cannot be read
        with at("outputs"):
            self.layouts = self._declare(outputs, grids, find)

    def _declare(self, outputs: Any, grids: Sequence[Any], find: FindGrid) -> Outputs:
        if not isinstance(outputs, Mapping) or all(isinstance(x, Output) for x in outputs.values()):
            return outputs_of(outputs, *grids)
        readers = {}
        for name, given in outputs.items():
            with at(name):
                readers[name] = reader_of(given)
        declared = {name: _output(one, partial(find, name)) for name, one in readers.items()}
        printed = [name for name, reader in readers.items() if reader.is_printed]
        if len(printed) == len(declared):
            return outputs_of(declared, *grids)
        for name in printed:
            with at(name):
                raise ValueError(f"say how {name} is read: by a column, label, pattern or field")
        if any(one is not None for one in (self.file, *grids)):
            raise ValueError("outputs says how each is read, so leave out output_file and grids")
        self.readers = readers
        return MixedOutputs(declared, lazy=True)

    @property
    def are_printed(self) -> bool:
        """Whether they are on the last line that is printed."""
        return not (self.readers or self.file)

    def is_written(self, name: str) -> bool:
        """Whether a solve writes the file of this name."""
        return name in (self.file, *(reader.file for reader in self.readers.values()))

    def files(self, solve: Solve) -> list[Path]:
        """The files in the solve's folder that outputs would be read from."""
        found = [path for reader in self.readers.values() for path in reader.files(solve)]
        return [*found, solve.folder / self.file] if self.file else found

    def read(self, solve: Solve, layout: Layout) -> np.ndarray | str:
        """The outputs, or what is wrong with them."""
        try:
            found = (self._by_readers if self.readers else self._in_one_file)(solve, layout)
        except ValueError as error:
            return str(error)
        for name, own in layout.split(found[None]).items():
            if not np.isfinite(own).all():
                return f"gave a value that is not finite for {name!r}"
        return found

    def grids(self, solve: Solve, kinds: Sequence[str]) -> dict[str, Any]:
        """The meshes or times that only a solve can show. A `ValueError` says what is wrong."""
        names = [name for name, reader in self.readers.items() if reader.missing_grid in kinds]
        return self._each(names, solve, lambda name: self.readers[name].grid(solve))

    def _each(self, names: Sequence[str], solve: Solve, read: Callable) -> dict[str, Any]:
        found = {}
        for name in names:
            try:
                found[name] = read(name)
            except ValueError as error:
                cause = str(error).replace(f"{solve.folder}{os.sep}", "")
                advice = f". {self.advice}" if self.advice else ""
                raise ValueError(f"gave no usable {name!r}: {cause}{advice}") from None
        return found

    def _by_readers(self, solve: Solve, layout: Layout) -> np.ndarray:
        def read(name: str) -> Any:
            return self.readers[name].read(solve, layout.parts[name].mesh)

        found = self._each(list(self.readers), solve, read)
        return returned.checked(layout, found, None, "gave a result that cannot be used. The one")

    def _in_one_file(self, solve: Solve, layout: Layout) -> np.ndarray:
        path = solve.folder / (self.file or PRINTED)
        if not path.is_file():
            raise ValueError(f"wrote no {path.name}")
        try:
            if self.file:
                named = read_named(path)
            else:
                line = "".join(last_lines(path, _LAST_LINE + 64 * layout.size)[-1:])
                named = parse_object(line) if line.startswith("{") else None
            if named is not None:
                return returned.from_file(layout, named, "the result")
        except ValueError as error:
            source = f"a file {path.name}" if self.file else "a last line"
            raise ValueError(f"gave {source} that cannot be used: {error}") from None
        numbers = read_numbers(path, layout.size, last_line=not self.file)
        return np.reshape(numbers, layout.shape)


def _output(reader: Reader, find: Callable[[int], Any]) -> Output:
    times: Any = find if reader.missing_grid == "times" else reader.times
    mesh = find if reader.missing_grid == "mesh" or reader.mesh_file else reader.given.get("mesh")
    nodes = None if times is None else {"t": times}
    return Output(unit=reader.unit, nodes=nodes, mesh=mesh)
