"""Samples every level's correction, to see how a model behaves before estimating anything."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Unpack

from pyuq.interface.options import OfScreening
from pyuq.models.protocol import Model
from pyuq.planning.points import RandomPoints
from pyuq.results.diagnostics import level_warnings
from pyuq.results.screening import ModelFacts, Screening
from pyuq.running.driver import drive
from pyuq.running.entry import with_options
from pyuq.running.method import Method
from pyuq.running.single import check_one_question
from pyuq.sampling.limits import check_level
from pyuq.sampling.sampler import Request, Sampler
from pyuq.stats.arrays import is_list
from pyuq.stats.rates import classify, fit_rates
from pyuq.stats.table import level_table


@dataclass
class Screen(Method[Screening]):
    counts: Sequence[int]

    def requests(self, sampler: Sampler) -> Iterator[Request]:
        yield RandomPoints().corrections(self.counts)

    def result(self, sampler: Sampler, record: dict[str, Any], stopped: str | None) -> Screening:
        levels = RandomPoints().telescope(sampler)
        rates = fit_rates(levels)
        return Screening(
            **record,
            warnings=(*([stopped] if stopped else []), *level_warnings(sampler.model, levels)),
            rates=rates,
            regime=classify(rates),
            _traits=ModelFacts.of(sampler.model, len(self.counts) - 1),
            _table=level_table(levels),
        )


@with_options
def screen(
    model: Model,
    *,
    max_level: int | None = None,
    samples: int | Sequence[int] = 1000,
    **options: Unpack[OfScreening],
) -> Screening:
    """Sample the correction on each level, and fit the convergence rates and the regime.

    Parameters
    ----------
    max_level
        The finest level, at least 2. The default is 4, or the last level that `samples` lists.
    samples
        The number of samples on every level, or a list with one count per level.

    Examples
    --------
    >>> import pyuq
    >>> model = pyuq.models.StochasticHeat(coupling="element")
    >>> screening = pyuq.screen(model, max_level=4, samples=10_000, seed=1)
    >>> round(screening.rates.beta), screening.regime
    (4, 'I')
    """
    check_one_question("screen", model, options)
    if model.finest_level < 2:
        raise ValueError(
            f"rates need levels 0 to 2, and this model's finest is {model.finest_level}: "
            "there is nothing to screen, so use estimate"
        )
    points = RandomPoints()
    listed = points.totals(model, samples) if is_list(samples) else None
    if max_level is None:
        max_level = len(listed) - 1 if listed else min(4, model.finest_level)
    max_level = check_level(model, "max_level", max_level, least=2)
    counts = listed or [points.total(samples)] * (max_level + 1)
    if len(counts) != max_level + 1:
        raise ValueError(
            f"samples lists {len(counts)} counts, but max_level={max_level} needs {max_level + 1}"
        )
    return drive("screen", model, Screen(counts), options)
