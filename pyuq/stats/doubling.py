"""Powers of two, which the counts of Sobol points and the sizes of blocks must be."""

import math


def power_of_two_below(count: float) -> int:
    """The largest that is at most `count`, but no less than 1."""
    return 1 << (max(int(count), 1).bit_length() - 1)


def power_of_two_above(count: float) -> int:
    """The smallest that is at least `count`, which must be positive."""
    return 1 << (math.ceil(count) - 1).bit_length()


def power_of_four_below(count: int) -> int:
    """The largest that is at most `count`, but no less than 1."""
    return 4 ** ((max(count, 1).bit_length() - 1) // 2)
