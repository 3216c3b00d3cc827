"""Says in a sentence or two why a method or a range of levels was chosen."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from pyuq.planning.catalogue import MULTILEVEL_METHODS
from pyuq.planning.designs import Design
from pyuq.planning.evidence import Evidence
from pyuq.planning.setup import Setup


class Choice(NamedTuple):
    method: str
    first: int
    last: int
    share: float  # the variance of the correction on level `last`, over the output's
    saving: float  # the work of `mc`, over that of this method
    points: str  # why they are random, or what Sobol points gain


def of_choice(choice: Choice) -> str:
    method, first, last, share, saving, points = choice
    varies = f"the correction on level {last} has {share:.2g} of the output's variance"
    if math.isnan(share):
        cause = "the output has not varied"
    elif method in MULTILEVEL_METHODS:
        cause = f"{varies}, so most samples can be coarse"
        cause += f"; levels under {first} cost more than they save" * bool(first)
    elif method in ("mfmc", "mlblue"):
        cause = f"{varies}, and levels that are further apart save more than neighbours"
    elif not last:
        cause = "level 0 is accurate enough"
    elif share > 0.25:
        cause = f"{varies}, so levels gain nothing"
    else:
        cause = f"{varies}, but so few samples are needed that coarse ones save little"
    gain = ""
    if 1.1 < saving < math.inf:
        gain = f", for about {float(f'{saving:.2g}'):,.10g} times less work than mc"
    return f"Use {method}{gain}: {cause}; {points}."


def of_surrogates(details: Mapping[str, Any]) -> str:
    """A sentence to add, if any level has a surrogate."""
    if not (shares := details.get("surrogate")):
        return ""
    (first, left), last = shares[0], shares[-1][0]
    levels = (
        f"level {first}" if len(shares) == 1 else f"{len(shares)} levels, from {first} to {last}"
    )
    share = f"{100 * left:.2g}%" if left > 1e-6 else "nothing"
    leaves = f" On level {first} it leaves {share} of the variance." * (left < 0.995)
    return f" A polynomial surrogate is a control variate on {levels}.{leaves}"


def of_budget(setup: Setup, evidence: Evidence, design: Design) -> tuple[str, str | None]:
    """The levels that a budget was spent on and what is known of the bias; and any warning."""
    first, last, levels = design.first, design.last, evidence.seen.levels
    used = f"Levels {first} to {last}" if last > first else f"Level {last}"
    chosen, top = f"{used} promised the least error.", levels[-1]
    if evidence.is_constant:
        return f"{chosen} Nothing varied.", None
    if setup.model.finest_level == 0:
        return f"{chosen} The model has no other level, and is assumed to be exact.", None
    if len(levels) == 1:
        cause = "the budget does not pay for" if top.level < setup.max_level else "it may not use"
        cause = cause if setup.stop.budget else "there are no solves on"
        doubt = (
            f"the bias is unknown, and no error bar includes it: {cause} a level above {top.level}"
        )
        return f"{chosen} One level cannot show its own bias.", doubt
    clear = sum(level.correction.is_resolved for level in levels[1:])
    reason = (
        f"{chosen} No level above {top.level} was solved. The bias is judged from "
        f"{len(levels) - 1} correction{'s' * (len(levels) > 2)}, {clear} clear of noise and the "
        f"last with {top.samples:,} samples, and holds if the rest fall at an order of "
        f"{setup.model.traits.slowest_decay:g} or more."
    )
    doubt = "the bias rests on one correction, which cannot show that the solver converges"
    return reason, doubt if len(levels) == 2 else None
