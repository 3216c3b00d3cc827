"""Finds numbers in a program's log, after a label or by a regular expression."""

import re
from pathlib import Path

from pyuq.reading.limits import MOST_BYTES
from pyuq.reading.numbers import parse_number
from pyuq.reading.text import check_size, evident_encoding

# Fortran leaves the letter out of an exponent of three digits, and prints stars for an overflow.
_EXPONENT = r"(?:[edq][-+]?\d+|(?<=\d)[-+]\d{3}(?![\d.]))"
_NOT_FINITE = r"(?:1\.#\w+|[qs]?nan\b|inf(?:inity)?\b|\*{3,})"
_VALUE = re.compile(rf"[-+−]?(?:{_NOT_FINITE}|(?:\d+\.?\d*|\.\d+){_EXPONENT}?)", re.IGNORECASE)
# Between a label and its value: a unit in brackets, a row of dots, = or :, and quotes
_BETWEEN = re.compile(r"""["']?([ \t]*[\[(][^\])\n]*[\])]+)?(?:[ \t]*\.{2,})?[ \t=:,;"']*""")
_WORD_BEFORE = re.compile(r"(?<![\w.])[^\W\d][\w.]*[ /-]\Z")
_ASSIGNS = re.compile(r"[ \t]*(=|:\s)")
_FAILED = re.compile(r"(failed|null|none|n/a|undefined|error)\b|$", re.IGNORECASE | re.MULTILINE)
_NEAR = 60  # characters about a label that are searched


def read_log(path: Path) -> str:
    check_size(path.stat().st_size, MOST_BYTES)
    raw = path.read_bytes()
    text = raw.decode(evident_encoding(raw) or "utf-8", "replace")
    text = re.sub(r"\x1b\[[\d;]*m|\ufeff", "", text).replace("\xa0", " ")  # and terminal colours
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _fault(text: str, position: int, what: str) -> ValueError:
    start = text.rfind("\n", 0, position) + 1
    line = " ".join(text[start : start + 200].partition("\n")[0].split())
    return ValueError(f"line {text.count(chr(10), 0, position) + 1}, {line!r}, {what}")


def _number(text: str, found: re.Match[str]) -> float:
    """NaN for a value that is not finite."""
    if "." not in found[0] and re.match(r",\d+(?![\d.,])|,\d{3}[.,]\d", text[found.end() :][:40]):
        raise _fault(text, found.start(), "has a comma in its number. Print it with a point alone")
    if re.match(r"[.:/]\d", text[found.end() : found.end() + 2]):
        raise _fault(text, found.start(), "has something else than a plain number")
    value = parse_number(found[0], ".")
    return float("nan") if value is None else value


def _value_after(text: str, between: re.Match[str]) -> re.Match[str] | None:
    end, is_assigned = between.end(), bool({*between[0]} & {*"=:"})
    if value := _VALUE.match(text, end):
        # In "drag 2 = 1.5", the first number belongs to the label.
        return value if is_assigned or not _ASSIGNS.match(text, value.end()) else None
    if not is_assigned:
        return None
    value = _VALUE.search(text, end, end + _NEAR)
    is_on_next_line = value and text[end : value.start()].isspace()
    return (
        _VALUE.match(text, value.start()) if value and is_on_next_line else _FAILED.match(text, end)
    )


def labelled_values(text: str, label: str) -> list[float]:
    """The number after each use of `label`, as in "drag = 1.5" or "Drag [N]: 1.5".

    A longer label, such as "total drag" or "drag (wing)" for "drag", counts only if there is no
    better one, and no other like it.
    """
    words = r"[ \t]+".join(map(re.escape, label.strip().rstrip("=: ").split()))
    found: dict[tuple[str, str], list[re.Match[str]]] = {}
    for one in re.finditer(rf"(?<![\w.]){words}(?!\w)", text):
        between = _BETWEEN.match(text, one.end())
        if between and (value := _value_after(text, between)):
            before = _WORD_BEFORE.search(text, max(one.start() - _NEAR, 0), one.start())
            found.setdefault((before[0] if before else "", between[1] or ""), []).append(value)
    if not found:
        if other := re.search(rf"(?<!\w){words}(?!\w)", text, re.IGNORECASE):
            raise _fault(text, other.start(), f"is the nearest to {label!r} followed by a number")
        raise ValueError(f"the label {label!r} is not in it")
    best = (
        [key for key in found if not any(key)] or [key for key in found if not key[0]] or [*found]
    )
    if len(best) > 1:
        longer = " or ".join(repr(f"{before}{label}{after}") for before, after in best[:3])
        raise ValueError(f"the label {label!r} is part of several: give one such as {longer}")
    return [_number(text, value) for value in found[best[0]]]


def compiled(pattern: str) -> re.Pattern[str]:
    try:
        found = re.compile(pattern, re.MULTILINE)
    except re.error as error:
        raise ValueError(
            f"the pattern is no regular expression: {error}. Put a backslash before a bracket "
            "that is part of the text, or give the text as a label"
        ) from None
    if found.groups > 1:
        raise ValueError(
            "the pattern has several groups. Keep one (...) around the number, and write the "
            "others as (?:...)"
        )
    return found


def matched_values(text: str, pattern: re.Pattern[str]) -> list[float]:
    """The number in the group of each match, or with no group the one that follows the match."""
    values, lead, end = [], "", 0
    for one in pattern.finditer(text):
        start, end = one.span(1) if pattern.groups else (one.end(), one.end())
        if start < 0:
            continue
        skipped = re.compile(r"\s*" if pattern.groups else r"[\s=:]*").match(text, start)
        assert skipped
        lead, start = text[one.start() : start], skipped.end()
        if not (value := _VALUE.match(text, start)):
            what = "has no number there" + ". Put the number in a group, (...)" * (
                not pattern.groups
            )
            raise _fault(text, start, f"fits the pattern, but {what}")
        # The whole number is read, even if the pattern leaves out its exponent.
        if re.search(
            r"(\d\.?|[\d.][eEdD][-+]?|(^|[\s=:(,])-)$", text[max(start - 3, 0) : start]
        ) and (value[0][0] not in "+-" or text[start - 1] in "eEdD"):
            raise _fault(text, start, "has a number whose start the pattern leaves out: use (\\S+)")
        values.append(_number(text, value))
    if not values:
        raise ValueError(f"nothing in it fits the pattern {pattern.pattern}")
    # A pattern for digits skips the lines of a solver that has blown up.
    words = r"\s*".join(map(re.escape, lead.split()))
    if words and re.compile(rf"{words}\s*[-+]?{_NOT_FINITE}", re.IGNORECASE).search(text, end):
        values.append(float("nan"))
    return values
