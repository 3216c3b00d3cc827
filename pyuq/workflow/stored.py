"""The verdicts of an earlier run of the built-in studies at the `workstation` preset.

The file has some of the columns of `claims.csv`, and the version of pyuq that measured each row.
`ours`, `low` and `high` are blank where only the verdict was kept.
"""

import csv
from functools import cache

from pyuq.workflow.plan import SHIPPED
from pyuq.workflow.records import Record

_NUMBERS = ("published", "margin", "ours", "low", "high")
_IDENTITY = ("study", "claim", "relation", "published", "margin")


@cache
def stored_claims() -> list[Record]:
    with (SHIPPED / "workstation.csv").open(newline="", encoding="utf-8") as stream:
        rows = list(csv.DictReader(stream))
    return [row | {name: float(row[name] or "nan") for name in _NUMBERS} for row in rows]


def stored_claim(row: Record) -> Record | None:
    """The stored row for this row of `claims.csv`, unless the claim has changed since that run."""
    same = (old for old in stored_claims() if all(old[key] == row[key] for key in _IDENTITY))
    return next(same, None)
