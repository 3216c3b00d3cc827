"""Nek5000's .his files: the count of probes, their places, and then a row for each in turn.

Which fields follow the time depends on the case, and the file does not name them.
"""

import re
from itertools import chain

from pyuq.reading.cells import uncommented
from pyuq.reading.history import History, probes
from pyuq.reading.numbers import parse_number
from pyuq.reading.sections import Header, lines_and_numbers, read_sections
from pyuq.reading.source import Source
from pyuq.reading.text import Block, Line

_FIELD = re.compile(r"[-+]?\d\.\d{7}E[-+]\d\d")


def wrote(head: str) -> bool:
    lines = _lines(Block(1, head))
    places = _places(lines)
    if not places or len(lines) < 2 * len(places) + 1:
        return False
    rows = [line.text.split() for line in lines[len(places) + 1 :][: len(places)]]
    one_time = len({row[0] for row in rows}) == 1 and len(rows[0]) > 1
    return one_time and (len(places) > 1 or bool(_FIELD.fullmatch(rows[0][0])))


def read(source: Source) -> History:
    first, text = next(source.blocks, Block(1, ""))
    lines = _lines(Block(first, text))
    if not (places := _places(lines)):
        raise ValueError(
            "it does not start with a count of probes and a line for each one's position"
        )
    last = lines[len(places)].number
    rest = Block(last + 1, [*text.split("\n", last), ""][last])
    events = lines_and_numbers(source._replace(blocks=chain([rest], source.blocks)))
    ((_, table),) = read_sections(source, chain([Header(["time"], open=True)], events))
    table.names[1:] = [f"field {index}" for index in range(1, len(table.names))]
    return probes(table, 0, places, [])


def _lines(block: Block) -> list[Line]:
    return [line for line in block.lines() if uncommented(line.text) is None]


def _places(lines: list[Line]) -> list[str]:
    stated = re.fullmatch(r"\s*(\d{1,6})\s*([!#].*)?", lines[0].text) if lines else None
    if not stated or len(lines) <= int(stated[1]):
        return []
    places = []
    for _, text in lines[1 : int(stated[1]) + 1]:
        cells = text.partition("!")[0].replace(",", " ").split()
        numbers = [number for cell in cells if (number := parse_number(cell, ".")) is not None]
        if len(numbers) != len(cells) or len(cells) not in (2, 3):
            return []
        places.append(", ".join(f"{number:g}" for number in numbers))
    return places
