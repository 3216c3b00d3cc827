"""Compares the unit that a file states with the one that the user has declared."""

import re
import unicodedata

_PREFIXES = ("", *"fpnuμmckMGT")
# Programs choose the prefix of these by the size of the value, as in 980 ms and then 1.2 s.
_RESCALED = re.compile(r"[fpnuμmkMGT](s|sec|V|A|Hz|W|Ω|[Oo]hm|F|H|i?B)")


def plain_unit(unit: str) -> str:
    """One spelling of m^2 and m², and of the two signs for micro."""
    return re.sub(r"[\s^]", "", unicodedata.normalize("NFKC", unit))


def _bases(unit: str) -> set[str]:
    return {unit[len(x) :] for x in _PREFIXES if unit.startswith(x) and len(unit) > len(x)}


def differ_in_scale(one: str, other: str) -> bool:
    """Whether they are one unit with two prefixes, as kN and N are."""
    one, other = (re.sub("^u(?=.)", "μ", plain_unit(unit)) for unit in (one, other))
    return one != other and bool(_bases(one) & _bases(other))


def is_rescaled(unit: str) -> bool:
    """Whether a program that prints this unit may print another prefix for another value."""
    return bool(_RESCALED.fullmatch(plain_unit(unit)))


def contradicts(label: str, declared: str) -> bool:
    """Whether a label such as "F [kN]" states another unit. Round brackets may hold other text."""
    found = re.search(r"\[([^\]]*[^\]\d, -][^\]]*)\]$|\(([^)]*)\)$", label.strip())
    if not (declared and found):
        return False
    if found[1]:
        return plain_unit(found[1]) != plain_unit(declared)
    return differ_in_scale(found[2], declared)
