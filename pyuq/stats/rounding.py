"""Numbers as an engineer writes them in a table."""

import math

UNKNOWN = "–"


def to_digits(value: float, digits: int = 2) -> str:
    """With that many significant digits, and a power of ten only if it is very large or small."""
    if not 0 < abs(value) < math.inf:
        return UNKNOWN if math.isnan(value) else f"{value:zg}"
    mantissa, _, power = (text := f"{value:.{digits - 1}e}").partition("e")
    if -5 < int(power) < 7:
        return f"{float(text):.{max(digits - 1 - int(power), 0)}f}"
    return f"{mantissa}e{int(power)}"


def to_error(value: float, error: float) -> str:
    """Rounded at the second digit of its `error`, or with no error to four digits."""
    if not (0 < error < math.inf and 0 < abs(value) < math.inf):
        return to_digits(value, 4)
    place = int(f"{error:.1e}".partition("e")[2]) - 1
    if not (kept := round(value, -place)):
        return "0"
    return to_digits(kept, min(int(f"{kept:e}".partition("e")[2]) - place + 1, 16))
