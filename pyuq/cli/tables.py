"""What the commands that work on a user's own tables share."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated

from typer import Option

from pyuq.cli.output import print_warnings
from pyuq.interface.errors import StatisticsWarning

Columns = Annotated[
    list[str] | None,
    Option("--column", help="A column to use, by name or number from 1. May be repeated."),
]
Delimiter = Annotated[
    str | None,
    Option(help="The delimiter between cells: , ; | tab or space. By default it is detected."),
]
Decimal = Annotated[
    str | None, Option(help="The decimal mark, '.' or ','. By default it is detected.")
]
Encoding = Annotated[
    str | None, Option(help="The encoding of a file that is not Unicode, such as cp1251.")
]


@contextmanager
def reported() -> Iterator[list[str]]:
    """A list for warnings, which takes in those that are raised, and is printed at the end."""
    notes: list[str] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            warnings.simplefilter("ignore", StatisticsWarning)  # A result lists its own.
            yield notes
    finally:
        notes[:0] = [str(warning.message) for warning in caught]
        print_warnings(notes)


def print_table(rows: Sequence[Sequence[str]]) -> None:
    from pyuq.stats.table import aligned

    for line in aligned(rows, left=1):
        print(f"  {line}")
