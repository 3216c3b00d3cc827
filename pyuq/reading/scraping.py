"""Finds numbers in a program's log, after a label or by a regular expression."""

import json
import re
from contextlib import suppress
from pathlib import Path

from pyuq.reading.limits import MOST_BYTES
from pyuq.reading.numbers import parse_number
from pyuq.reading.text import check_size, evident_encoding
from pyuq.reading.units import contradicts, differ_in_scale, is_rescaled, plain_unit

# Fortran leaves the letter out of an exponent of three digits, and prints stars for an overflow.
_EXPONENT = r"(?:[edq][-+]?\d+|(?<=\d)[-+]\d{3}(?![\d.]))"
_NOT_FINITE = r"(?:1\.#\w+|[qs]?nan\b|inf(?:inity)?\b|\*{3,})"
_VALUE = re.compile(rf"[-+−]?(?:{_NOT_FINITE}|(?:\d+\.?\d*|\.\d+){_EXPONENT}?)", re.IGNORECASE)
# Between a label and its value: a unit in brackets, a row of dots, = or :, and quotes
_BETWEEN = re.compile(r"""["']?([ \t]*[\[(][^\])\n]*[\])]+)?(?:[ \t]*\.{2,})?[ \t=:,;"']*""")
_WORD_BEFORE = re.compile(r"(?<![\w.])[^\W\d][\w.]*[ /-]\Z")
_ASSIGNS = re.compile(r"[ \t]*(=|:\s)")
_FAILED = re.compile(r"(failed|null|none|n/a|undefined|error)\b|$", re.IGNORECASE | re.MULTILINE)
# What may follow the start of a number and change its value: 1.5 E-3, 1.5 x 10^-3, 0x1.8 and 1.2.3
_GOES_ON = re.compile(
    r"[.:/]\d|[ \t]+[eEdD][-+]\d|[eED]\b|[ \t]*[x×*·][ \t]*10[ \t]*[\^*⁻]|[xX][\da-fA-F]"
)
_SECOND_PART = re.compile(r",[-+]?\.?\d|[ \t]*[-+][ \t]*[\d.]+([eE][-+]?\d+)?[ij]\b|[ij]\b")
_UNIT = re.compile(r"([ \t]*)([^\W\d_][\w/^]*)")
_SCALES = re.compile(r"[afpnuµμmkgt]", re.IGNORECASE)  # as in SPICE's 4.7k
_LINE_END = re.compile(r"[ \t,;\]}]*$", re.MULTILINE)
# Digits, the start of an exponent, or a minus sign or a point that follows a separator
_START_OF_NUMBER = re.compile(r"""(\d\.?|[\d.][eEdD][-+]?|(^|[\s=:(,;|\[{"'])([-−]|[-+−]?\.))$""")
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


def _check_unit(text: str, found: re.Match[str], unit: str) -> None:
    """Nothing is converted, so a word after the number must not change its scale."""
    if not (after := _UNIT.match(text, found.end())) or plain_unit(after[2]) == plain_unit(unit):
        return
    word, is_attached = after[2], not after[1]
    if unit and differ_in_scale(word, unit):
        raise _fault(text, found.start(), f"is in {word}, but the output's unit is {unit}")
    if (is_attached and word != "A" and _SCALES.match(word)) or (not unit and is_rescaled(word)):
        raise _fault(
            text,
            found.start(),
            f"has {word!r} after its number, which may change its scale. Print a plain number, or "
            f"give unit: {word} if every solve prints that unit",
        )


def _number(text: str, found: re.Match[str], unit: str) -> float:
    """NaN for a value that is not finite."""
    if "." not in found[0] and re.match(r",\d+(?![\d.,])|,\d{3}[.,]\d", text[found.end() :][:40]):
        raise _fault(text, found.start(), "has a comma in its number. Print it with a point alone")
    if _GOES_ON.match(text, found.end()):
        raise _fault(text, found.start(), "has something other than a plain number")
    if any(map(str.isdigit, found[0])):
        _check_unit(text, found, unit)
    value = parse_number(found[0], ".")
    return float("nan") if value is None else value


def _value_after(text: str, between: re.Match[str]) -> re.Match[str] | None:
    end, is_assigned = between.end(), bool({*between[0]} & {*"=:"})
    if value := _VALUE.match(text, end):
        # In "drag 2 = 1.5", the first number belongs to the label.
        return value if is_assigned or not _ASSIGNS.match(text, value.end()) else None
    if not is_assigned:
        return None
    return _on_next_line(text, end) or _FAILED.match(text, end)


def _on_next_line(text: str, start: int) -> re.Match[str] | None:
    """Only a number that stands alone there belongs to the label above it."""
    near = _VALUE.search(text, start, start + _NEAR)
    if not (near and text[start : near.start()].isspace()):
        return None
    value = _VALUE.match(text, near.start())
    return value if value and _LINE_END.match(text, value.end()) else None


def _in_json(text: str, label: str) -> list[float]:
    """A key at the top of a JSON file outranks the same key in an inner object."""
    with suppress(ValueError, KeyError, OverflowError, RecursionError):
        if text.lstrip()[:1] == "{" and type(value := json.loads(text)[label]) in (int, float):
            return [float(value)]
    return []


def labelled_values(text: str, label: str, unit: str = "") -> list[float]:
    """The number after each use of `label`, as in "drag = 1.5" or "Drag [N]: 1.5".

    A longer label, such as "total drag" or "drag (wing)" for "drag", counts only if there is no
    better one, and no other like it. `unit` is the one that the user has declared.
    """
    if values := _in_json(text, label):
        return values
    words = r"[ \t]+".join(map(re.escape, label.strip().rstrip("=: ").split()))
    found: dict[tuple[str, str], list[re.Match[str]]] = {}
    for one in re.finditer(rf"(?<![\w.]){words}(?!\w)", text):
        between = _BETWEEN.match(text, one.end())
        if between and (value := _value_after(text, between)):
            before = _WORD_BEFORE.search(text, max(one.start() - _NEAR, 0), one.start())
            found.setdefault((before[0] if before else "", between[1] or ""), []).append(value)
    if not found:
        if other := re.search(rf"(?<!\w){words}(?!\w)", text, re.IGNORECASE):
            has_same_case = re.fullmatch(words, other[0])
            what = "but no plain number after it" if has_same_case else "in another letter case"
            raise _fault(text, other.start(), f"has the label {label!r}, {what}")
        raise ValueError(f"the label {label!r} is not in it")
    best = (
        [key for key in found if not any(key)] or [key for key in found if not key[0]] or [*found]
    )
    if len(best) > 1:
        longer = " or ".join(repr(f"{before}{label}{after}") for before, after in best[:3])
        raise ValueError(f"the label {label!r} is part of several: give one such as {longer}")
    matches, brackets = found[best[0]], best[0][1]
    if contradicts(brackets, unit):
        raise _fault(text, matches[0].start(), f"is not in the output's unit, which is {unit}")
    values = [_number(text, value, unit) for value in matches]
    for value in matches:
        is_assigned = text[max(value.start() - _NEAR, 0) : value.start()].rstrip()[-1:] in "=:"
        if is_assigned and value[0] and _SECOND_PART.match(text, value.end()):
            what = "has a complex number or a list. Print one number, or choose it with a pattern"
            raise _fault(text, value.start(), what)
    return values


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


def _starts_inside_a_number(text: str, start: int) -> bool:
    """Whether the number at `start` is only the end of a longer one."""
    before = text[max(start - 3, 0) : start]
    if not _START_OF_NUMBER.search(before):
        return False
    return text[start] not in "+-" or before[-1] in "eEdD"  # In 1.5-2.5, a new number starts.


def matched_values(text: str, pattern: re.Pattern[str], unit: str = "") -> list[float]:
    """The number in the group of each match, or with no group the one that follows the match."""
    values, lead, end = [], "", 0
    for one in pattern.finditer(text):
        start, end = one.span(1) if pattern.groups else (one.end(), one.end())
        if start < 0:
            continue
        skipped = re.compile(r"\s*" if pattern.groups else r"[\s=:]*").match(text, start)
        assert skipped
        lead, start = text[one.start() : start], skipped.end()
        value = _VALUE.match(text, start)
        is_below = not pattern.groups and "\n" in skipped[0]
        if not value or (is_below and not _LINE_END.match(text, value.end())):
            what = "has no number there" + ". Put the number in a group, (...)" * (
                not pattern.groups
            )
            raise _fault(text, start, f"fits the pattern, but {what}")
        # The whole number is read, even if the pattern leaves out its exponent.
        if _starts_inside_a_number(text, start):
            raise _fault(text, start, "has a number whose start the pattern leaves out: use (\\S+)")
        values.append(_number(text, value, unit))
    if not values:
        raise ValueError(f"nothing in it fits the pattern {pattern.pattern}")
    # A pattern for digits skips the lines of a solver that has blown up.
    words = r"\s*".join(map(re.escape, lead.split()))
    if words and re.compile(rf"{words}\s*[-+]?{_NOT_FINITE}", re.IGNORECASE).search(text, end):
        values.append(float("nan"))
    return values
