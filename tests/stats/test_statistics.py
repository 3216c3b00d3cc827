import math
from functools import reduce

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pyuq.accuracy.decay import remaining, slowest_seen
from pyuq.stats.doubling import power_of_four_below, power_of_two_above, power_of_two_below
from pyuq.stats.moments import Moments
from pyuq.stats.rates import fit_slope


@given(
    st.lists(st.integers(1, 40), min_size=1, max_size=6),
    st.sampled_from([1, 3]),
    st.sampled_from([0.0, 1e9]),
    st.booleans(),
)
def test_merged_moments_are_those_of_all_the_samples(sizes, components, offset, in_pairs):
    values = np.random.default_rng(0).exponential(size=(sum(sizes), components)) + offset
    parts = [Moments.of(part) for part in np.split(values, np.cumsum(sizes)[:-1])]
    merged = reduce(lambda a, b: Moments.pool([a, b]), parts) if in_pairs else Moments.pool(parts)
    shifted, tolerance = values - offset, 1e-12 + offset * 1e-14
    assert merged.count == len(values)
    np.testing.assert_allclose(merged.mean - offset, shifted.mean(0), atol=tolerance)
    for order in (2, 3, 4):
        expected = ((shifted - shifted.mean(0)) ** order).mean(0)
        np.testing.assert_allclose(merged.central(order), expected, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize("components", [1, 2])
def test_equal_samples_have_no_variance_at_all(components):
    moments = Moments.pool([Moments.of(np.full((n, components), 0.1)) for n in (37, 3)])
    assert np.all(moments.mean == 0.1)
    assert not moments.sums[1:].any()


def test_slope_intervals_cover():
    rng, x = np.random.default_rng(0), np.arange(3)
    errors = np.array([0.01, 0.03, 0.1])
    slopes = [fit_slope(x, 4.0**x * (1 + errors * rng.normal(size=3)), errors) for _ in range(400)]
    covered = sum(low < 2 < high for low, high in (slope.interval for slope in slopes))
    assert covered >= stats.binom.ppf(1e-3, 400, 0.95)
    assert np.median([slope.error for slope in slopes]) < 0.06


def test_curvature_widens_an_interval_and_one_point_gives_none():
    assert fit_slope([0, 1, 2], [1, 2, 16], [1e-3] * 3).error > 0.3
    assert math.isnan(fit_slope([0], [1], [0.1]).value)


@pytest.mark.parametrize("alpha", [0.25, 0.5, 1, 2, 3])
@pytest.mark.parametrize("levels", [2, 3, 6])
def test_tail_of_a_geometric_series_is_not_understated(alpha, levels):
    means = 2.0 ** (-alpha * np.arange(levels))
    exact = means[-1] / (2**alpha - 1)
    slowest = slowest_seen(means, np.zeros(levels), 0.5)
    assert remaining(means, np.zeros(levels), slowest).cautious[-1] >= exact * (1 - 1e-12)
    if levels > 2 and alpha <= 2:
        assert remaining(means, np.zeros(levels), alpha).cautious[-1] < 1.2 * exact


@pytest.mark.parametrize("crossing", np.arange(2, 8, 0.25))
def test_a_correction_that_passes_through_zero_does_not_hide_the_bias(crossing):
    level = np.arange(7)
    error = 2.0**-level - 2 ** (crossing - 1) * 4.0**-level / 1.5  # its difference vanishes there
    assert remaining(np.diff(error), np.zeros(6), 0.5).cautious[-1] > 0.7 * abs(error[-1])


def test_orthogonal_corrections_add_in_squares():
    sizes = 2.0 ** (-np.arange(200) / 2)
    exact = np.sqrt(np.sum(sizes[5:] ** 2))
    assert exact <= remaining(sizes[:5], np.zeros(5), 0.5, cosine=0).cautious[-1] < 1.1 * exact


@pytest.mark.parametrize("count", [0.5, 1, 2, 3, 4, 4.5, 15, 16, 17, 2**40 - 1])
def test_counts_are_rounded_to_the_nearest_power(count):
    twos, fours = [2**k for k in range(41)], [4**k for k in range(21)]
    assert power_of_two_below(count) == max(x for x in twos if x <= max(count, 1))
    assert power_of_two_above(count) == min(x for x in twos if x >= count)
    assert power_of_four_below(int(count)) == max(x for x in fours if x <= max(count, 1))
