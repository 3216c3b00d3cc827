"""Numbers as solvers and spreadsheets write them."""

import re
from collections.abc import Iterable

_PLAIN = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf(inity)?)", re.IGNORECASE)
# Fortran writes D for E, and leaves the letter out of an exponent of three digits.
_EXPONENT = re.compile(r"(?<=[\d.])[dq](?=[-+]?\d+$)", re.IGNORECASE)
_BARE_EXPONENT = re.compile(r"([-+]?\d?\.\d+)([-+]\d{3})")
_SPACED = re.compile(r"[-+]?[1-9]\d{0,2}(['’ ]\d{3})+([.,]\d*)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 and 1.234
_ASCII = {ord("−"): "-"} | {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}  # full-width
_SWAP = str.maketrans(",.", ".,")
_LONGEST = 400  # characters: the largest float has 309 digits


def parse_number(cell: str, decimal: str, *, sure: bool = False) -> float | None:
    """None if it is no number. A lone 1,234 is taken for 1234 only if `decimal` is `sure`."""
    if len(cell) > _LONGEST:
        return None
    text = cell if cell.isascii() else cell.translate(_ASCII)
    if decimal == ",":
        text = text.translate(_SWAP)
    if _PLAIN.fullmatch(text):
        return float(text)
    if _SPACED.fullmatch(text):
        text = re.sub("['’ ]", "", text)
    elif _GROUPED.fullmatch(text) and (sure or not _EITHER.fullmatch(text)):
        text = text.replace(",", "")
    text = _EXPONENT.sub("e", text)
    if bare := _BARE_EXPONENT.fullmatch(text):
        text = "e".join(bare.groups())
    return float(text) if _PLAIN.fullmatch(text) else None


def is_number(cell: str) -> bool:
    """With either decimal mark."""
    return any(parse_number(cell, mark) is not None for mark in ".,")


def decimal_mark(cells: Iterable[str], delimiter: str) -> str | None:
    """The mark in most of the unambiguous cells. None if every comma may separate thousands."""
    votes, commas, points = {".": 0, ",": 0}, False, False
    for cell in cells:
        fitting = [mark for mark in votes if parse_number(cell, mark) is not None]
        if _EITHER.fullmatch(cell.translate(_ASCII)):
            commas, points = commas or "," in cell, points or "." in cell
        elif len(fitting) == 1:
            votes[fitting[0]] += 1
    if any(votes.values()) or points or not commas:
        return max(votes, key=votes.__getitem__)
    return "," if delimiter == ";" else None  # Decimal commas are why semicolons are used.
