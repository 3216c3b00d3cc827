"""The largest table that is read. docs/own-data.md states these."""

MOST_BYTES = 2**31  # of a file, of what it unpacks to, and of its numbers in memory
MOST_LINES = 50_000_000
MOST_COLUMNS = 1000
MOST_WORDS = 10_000_000  # cells that hold something other than a number
LONGEST_LINE = 2**16


def check_width(columns: int) -> None:
    if columns > MOST_COLUMNS:
        raise ValueError(f"it has {columns:,} columns, and the limit is {MOST_COLUMNS:,}")
