"""Recognises the program that wrote a file, and hands the file to that program's reader."""

from dataclasses import replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

from pyuq.interface.arguments import suggest
from pyuq.reading import clock
from pyuq.reading.history import History
from pyuq.reading.logs import NotATable
from pyuq.reading.parsing import parse_table
from pyuq.reading.programs import gromacs, lammps, nek5000, plumed, pyfr, starccm, su2, tecplot
from pyuq.reading.source import Format, Source, opened
from pyuq.reading.table import Table

# Each has `wrote(head)` and `read(source)`. Their text is no plain table.
_BY_TEXT: dict[str, Any] = {
    "plumed": plumed,
    "gromacs": gromacs,
    "lammps": lammps,
    "tecplot": tecplot,
    "nek5000": nek5000,
}
# Each has `wrote(table)` and `read(table)`. They are known by their columns.
_BY_COLUMNS: dict[str, Any] = {"su2": su2, "starccm": starccm, "pyfr": pyfr}
_GENERAL = {"table": None, "inner": clock.with_inner_iterations, "probes": clock.with_probes}
FORMATS = [*_BY_TEXT, *_BY_COLUMNS, *_GENERAL]
_HEAD = 2**16  # characters, in which marks are looked for


def read_history(
    path: Path, given: Format | None = None, name: str | None = None, time: str | None = None
) -> tuple[str, History]:
    """The format's name and what was read. `name` and the column `time` outrank what is found."""
    if name is not None and (name := name.lower()) not in FORMATS:
        raise ValueError(f"there is no --format {name!r}; {suggest(name, FORMATS)}")
    with opened(path, given or Format()) as source:
        layout, history = _laid_out(source, name)
        table = history.table
        if name is None and layout in ("table", "tecplot"):
            name = next((own for own in _BY_COLUMNS if _BY_COLUMNS[own].wrote(table)), None)
        if name in _BY_COLUMNS:
            history = _BY_COLUMNS[name].read(table)
        if time:
            # A column that was only guessed to be the time may be a signal after all.
            known = history.clocks if name in _BY_COLUMNS or layout != "table" else ()
            clocks, others = [history.table.find(time)], [*known, *history.bookkeeping]
            history = replace(history, clocks=clocks, bookkeeping=others)
        if rearrange := _GENERAL.get(name or ""):
            history = rearrange(history)
    return name or layout, history


def _laid_out(source: Source | Table, name: str | None) -> tuple[str, History]:
    if isinstance(source, Table):
        if name in _BY_TEXT:
            raise ValueError(f"it is not text, so it cannot be read as {name}")
        return "table", clock.plain(source)
    first = list(islice(source.blocks, 1))
    head = "".join(block.text[:_HEAD] for block in first)
    source = source._replace(blocks=chain(first, source.blocks))
    if name not in (*_BY_TEXT, "table"):
        name = next((own for own in _BY_TEXT if _BY_TEXT[own].wrote(head)), None)
    if name in _BY_TEXT:
        return name, _BY_TEXT[name].read(source)
    try:
        return "table", clock.plain(parse_table(source))
    except NotATable as error:
        programs = ", ".join(sorted([*_BY_TEXT, *_BY_COLUMNS]))
        raise ValueError(f"{error}. These programs' own files are read too: {programs}") from None
