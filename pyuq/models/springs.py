"""The doubt about a spring, which pulls two levels together and weights their samples."""

import math

_WIDEST_WEIGHTS = 2.0  # the variance of a log-weight at which its kurtosis is in the thousands


def spring_caveats(variance: float, steps: int, span: str) -> list[str]:
    """`variance` is that of level 1's log-weights, with `steps` on level 0.

    `span` is the model's word for the length of time that a user could shorten instead.
    """
    if variance < _WIDEST_WEIGHTS:
        return []
    # The variance falls as the square of the step.
    doublings = math.ceil(math.log(variance / _WIDEST_WEIGHTS, 4))
    return [
        f"the spring's log-weights have variance {variance:.2g} on level 1, so rare samples "
        "carry the mean, and a run that misses them is wrong with a small error bar: take "
        f"steps={steps << doublings} or more, or a shorter {span}"
    ]
