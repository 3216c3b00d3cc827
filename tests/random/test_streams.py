from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pyuq import Sobol, kernels
from pyuq.random.draws import Draws
from pyuq.random.keys import Purpose, derive_key

MASK = 2**64 - 1


def split_mix(key, index):
    z = int(key) + index * 0x9E3779B97F4A7C15 & MASK
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 & MASK
    z = (z ^ z >> 27) * 0x94D049BB133111EB & MASK
    return z ^ z >> 31


def reference_words(key, index, count):
    """xoshiro256++ from a SplitMix64 hash, in Python's integers."""

    def rotate(x, k):
        return (x << k | x >> 64 - k) & MASK

    s = [split_mix(word, index) for word in key]
    for _ in range(count):
        yield rotate(s[0] + s[3] & MASK, 23) + s[0] & MASK
        s = [s[0] ^ s[3] ^ s[1], s[1] ^ s[2] ^ s[0], s[2] ^ s[0] ^ s[1] << 17 & MASK, s[3] ^ s[1]]
        s[3] = rotate(s[3], 45)


@pytest.mark.parametrize("index", [0, 17, 2**40 - 1])
def test_normals_are_box_muller_of_xoshiro_to_rounding(index):
    draws = Draws(3, (1, 2), index, 1)
    words = list(reference_words(draws.key, index, 2000))
    fraction = np.array([word >> 12 for word in words]) / 2**52
    sign = 1 - 2 * np.array([word & 1 for word in words[1::2]])
    radius = sign * np.sqrt(-2 * np.log(fraction[::2] + 2**-53))
    angle = np.pi * (fraction[1::2] - 0.5)
    expected = np.column_stack([radius * np.cos(angle), radius * np.sin(angle)]).ravel()
    np.testing.assert_allclose(draws.noise(2000)[0], expected, rtol=0, atol=1e-14)


def test_uniforms_are_xoshiro():
    draws = Draws(3, (1, 2), 17, 1)
    words = reference_words(derive_key(3, Purpose.INPUTS, 1, 2), 17, 75)
    assert draws.uniforms(75)[0].tolist() == [(word >> 11 | 1) / 2**53 for word in words]


@pytest.mark.parametrize(("start", "n"), [(0, 1), (0, 37), (1000, 2500), (2**32 - 70, 70)])
def test_nested_scrambling_tosses_a_coin_for_each_prefix(start, n):
    """Digit by digit, where the kernel takes all those up to the next one together."""
    key = derive_key(5, Purpose.SOBOL)
    plain = Sobol(3, scramble=False).points(n, start)
    found = Sobol(3, scramble="nested", seed=5).points(n, start)
    for row, d in product(range(0, n, 23), range(3)):
        column_key, digits = split_mix(key[0], d + 1) ^ int(key[1]), int(plain[row, d] * 2**52)
        flips = 0
        for j in range(52):
            prefix = f"1{digits:052b}"[: j + 1].rstrip("0")
            flips |= split_mix(column_key, int(prefix, 2)) & 1 << 51 - j
        assert found[row, d] == ((digits ^ flips) + 0.5) / 2**52


@pytest.mark.parametrize("shape", [(1_000_000, 1), (16, 62_500)])
def test_distributions_across_samples_and_along_them(shape):
    draws = Draws(0, (0,), 0, shape[0])
    assert stats.kstest(draws.noise(shape[1]).ravel(), "norm").pvalue > 1e-4
    assert stats.kstest(draws.uniforms(shape[1]).ravel(), "uniform").pvalue > 1e-4


def test_both_tails_have_their_mass():
    edges, found = np.array([3, 3.5, 4, 4.5, 5]), np.zeros((2, 5))
    for block in range(50):
        z = Draws(1, (0,), 4096 * block, 4096).noise(500).ravel("K")
        far = z[np.abs(z) > 3][:, None]
        found += [(far > edges).sum(0), (far < -edges).sum(0)]
    expected = 50 * 4096 * 500 * stats.norm.sf(edges)
    assert np.all(np.abs(found - expected) < 4 * np.sqrt(expected))


def assert_independent(columns):
    """Neither the values nor the squares of different columns correlate."""
    correlation = np.corrcoef(np.column_stack([columns, columns**2]).T)
    different = np.tile(np.eye(columns.shape[1]) == 0, (2, 2))
    assert np.abs(correlation[different]).max() < 5 / np.sqrt(len(columns))


def test_lanes_are_independent():
    assert_independent(Draws(2, (0,), 0, 33).noise(200_000).T)


def test_successive_draws_and_neighbouring_samples_are_independent():
    z = Draws(2, (0,), 0, 400_000).noise(8)
    assert_independent(np.column_stack([z[::2], z[1::2]]))


def test_streams_seeds_and_inputs_are_independent():
    draws = [Draws(seed, (stream,), 0, 200_000) for seed in (0, 1) for stream in (0, 1)]
    columns = [d.noise(2) for d in draws] + [d.uniforms(2) - 0.5 for d in draws]
    assert_independent(np.column_stack(columns))


@given(st.integers(0, 50), st.integers(1, 50), st.integers(1, 70), st.integers(1, 3))
def test_a_sample_does_not_depend_on_how_it_is_asked_for(start, count, columns, threads):
    whole, part = Draws(5, (1,), 0, 100), Draws(5, (1,), start, count)
    for kind in ("noise", "uniforms"):
        expected = getattr(whole, kind)(70)[start : start + count, :columns]
        with kernels.running_on(threads):
            assert np.array_equal(getattr(part, kind)(columns), expected)
