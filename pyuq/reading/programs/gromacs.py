"""GROMACS's .xvg files: Grace's commands after "@" name the columns, and "&" ends a data set."""

import re
from collections.abc import Iterator
from dataclasses import replace

from pyuq.reading.header import bare
from pyuq.reading.history import History, in_turn_or_abreast
from pyuq.reading.sections import Event, Header, lines_and_numbers, read_sections
from pyuq.reading.source import Source
from pyuq.reading.text import Line

_MARK = re.compile(r"^\s*@\s*(TYPE\s|title\s|[xy]axis\s|s\d+\s+legend\s)", re.MULTILINE | re.I)
_AXIS = re.compile(r'\s*@\s*([xy])axis\s+label\s+"(.*)"', re.IGNORECASE)
_LEGEND = re.compile(r'\s*@\s*(?:s(\d{1,4})\s+legend|legend\s+string\s+(\d{1,4}))\s+"(.*)"', re.I)
_TYPE = re.compile(r"\s*@\s*TYPE\s+(\w+)", re.IGNORECASE)
_MARKUP = re.compile(r"\\(f\{[^}]*\}|[sSNx0-9])")  # of fonts, subscripts and superscripts
_CLOCK = re.compile(r"|t|(time|frame|step)s?\b.*")


def wrote(head: str) -> bool:
    return bool(_MARK.search(head))


def read(source: Source) -> History:
    sections = read_sections(source, _events(source))
    labels, tables = [label for label, _ in sections], [table for _, table in sections]
    history = in_turn_or_abreast(tables, labels, 0, "data sets")
    if _CLOCK.fullmatch(bare(tables[0].names[0])):
        return history
    return replace(history, clocks=[], refusal=f"its x axis is {tables[0].names[0]!r}, and no time")


def _events(source: Source) -> Iterator[Event]:
    axes, legends = {"x": "", "y": ""}, dict[int, str]()
    kind, count, fresh, started = "xy", 0, True, False
    for event in lines_and_numbers(source):
        text = event.text.strip() if isinstance(event, Line) else ""
        if text.startswith(("@", "&")):
            fresh = started = True
            if axis := _AXIS.match(text):
                axes[axis[1].lower()] = _MARKUP.sub("", axis[2])
            elif legend := _LEGEND.match(text):
                legends[int(legend[1] or legend[2])] = _MARKUP.sub("", legend[3])
            elif stated := _TYPE.match(text):
                kind = stated[1].lower()
        elif not text.startswith("#") and (started or text[:1] in "0123456789+-."):
            if fresh:
                names = [legends.get(index, "") for index in range(max(legends, default=0) + 1)]
                names = names if legends else [axes["y"]]
                if kind == "xydy":
                    names = [own for name in names for own in (name, f"error of {name}")]
                count, fresh = count + 1, False
                yield Header([axes["x"], *names], f"set {count}", open=True)
            yield event
