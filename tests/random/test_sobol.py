import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pyuq import Sobol, kernels
from pyuq.random.normals import to_normals

SCRAMBLINGS = ["linear", "nested"]


@pytest.mark.parametrize(("dimension", "n"), [(21_201, 128), (7, 2**17)])
def test_plain_points_are_scipys(dimension, n):
    expected = stats.qmc.Sobol(dimension, scramble=False).random(n)
    assert np.array_equal(Sobol(dimension, scramble=False).points(n), expected)


def test_every_direction_number_is_scipys():
    """Point 2^b - 1 is direction number b, and SciPy keeps those where we can read them."""
    expected = stats.qmc.Sobol(21_201, scramble=False, bits=32)._sv / 2**32
    ours = Sobol(21_201, scramble=False)
    found = np.column_stack([ours.points(1, start=2**b - 1)[0] for b in range(1, 33)])
    assert np.array_equal(found, expected)


@given(
    st.sampled_from([False, *SCRAMBLINGS]),
    st.sampled_from([0, 2**31 - 100, 2**32 - 400]),
    st.integers(0, 200),
    st.integers(0, 200),
)
def test_a_jump_lands_where_stepping_does(scramble, base, skip, n):
    whole = Sobol(9, scramble=scramble, seed=3).points(400, start=base)
    part = Sobol(4, scramble=scramble, seed=3).points(n, start=base + skip)
    assert np.array_equal(part, whole[skip : skip + n, :4])


@pytest.mark.parametrize("scramble", SCRAMBLINGS)
def test_threads_change_nothing(scramble):
    found = []
    for threads in (1, 3):
        with kernels.running_on(threads):
            found.append(Sobol(3, scramble=scramble, seed=1).points(400_000, start=5))
    assert np.array_equal(*found)


@pytest.mark.parametrize("scramble", SCRAMBLINGS)
def test_a_small_block_does_not_count_the_cores(scramble, monkeypatch):
    sobol = Sobol(32, scramble=scramble, seed=1)
    large = sobol.points(2**16)
    monkeypatch.setattr(kernels, "control", None)
    assert np.array_equal(sobol.points(2048), large[:2048])


def box_counts(points, digits):
    boxes = (points * 2.0 ** np.array(digits)).astype(int)
    return np.bincount(np.ravel_multi_index(boxes.T, [2**d for d in digits]))


@pytest.mark.parametrize("scramble", SCRAMBLINGS)
@pytest.mark.parametrize("start", [0, 5 * 2**14])
def test_scrambled_points_are_still_a_net(scramble, start):
    m = 14
    points = Sobol(50, scramble=scramble, seed=1).points(2**m, start=start)
    assert all(np.all(box_counts(points[:, [d]], [m]) == 1) for d in range(50))
    assert all(np.all(box_counts(points[:, :2], [a, m - a]) == 1) for a in range(m + 1))
    for a, b in np.ndindex(m, m):  # Three dimensions make a net with t = 1.
        if a + b < m:
            assert np.all(box_counts(points[:, :3], [a, b, m - 1 - a - b]) == 2)


@pytest.mark.parametrize("scramble", [False, *SCRAMBLINGS])
@pytest.mark.parametrize("dimension", [2, 5, 10, 16])
def test_property_a(scramble, dimension):
    sobol = Sobol(dimension, scramble=scramble, seed=2)
    for segment in (0, 3):
        points = sobol.points(2**dimension, start=segment * 2**dimension)
        assert np.all(box_counts(points, [1] * dimension) == 1)


@pytest.mark.parametrize("scramble", SCRAMBLINGS)
def test_a_scrambled_point_is_uniform_and_never_on_the_boundary(scramble):
    points = np.array([Sobol(4, scramble=scramble, seed=s).points(2) for s in range(2000)])
    assert all(stats.kstest(column, "uniform").pvalue > 1e-4 for column in points.reshape(-1, 8).T)
    assert np.abs(np.corrcoef(points[:, 0].T) - np.eye(4)).max() < 4 / np.sqrt(2000)
    assert np.all(points * 2**53 % 2 == 1)


@pytest.mark.parametrize("scramble", SCRAMBLINGS)
def test_the_variance_is_that_of_stratified_sampling(scramble):
    """For f(x) = x, Owen's variance is exactly 1/(12 n³). Linear scrambling has it too."""
    n, seeds = 16, 4000
    errors = [Sobol(1, scramble=scramble, seed=s).points(n).mean() - 0.5 for s in range(seeds)]
    squares = 12 * n**3 * np.square(errors)
    assert abs(squares.mean() - 1) < 4 * squares.std() / np.sqrt(seeds)
    if scramble == "nested":  # Each stratum is independent, so the error is nearly normal.
        assert abs(stats.kurtosis(errors)) < 0.4


def test_nested_scrambling_is_independent_within_every_stratum():
    n = 2**16
    offsets = np.sort(Sobol(1, scramble="nested", seed=0).points(n)[:, 0]) * n % 1
    assert stats.kstest(offsets, "uniform").pvalue > 1e-4
    for lag in 2 ** np.arange(12):
        assert abs(np.corrcoef(offsets[lag:], offsets[:-lag])[0, 1]) < 4.5 / np.sqrt(n)


@pytest.mark.parametrize("transform", ["inverse", "box_muller"])
def test_normals_from_sobol_points(transform):
    z = to_normals(Sobol(2, seed=1).points(2**14), transform)
    assert all(stats.kstest(column, "norm").statistic < 0.003 for column in z.T)
    assert np.isfinite(to_normals(np.array([[2.0**-53, 1 - 2.0**-53]] * 2), transform)).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Sobol(21_202), "dimension must be .* to 21,201"),
        (lambda: Sobol(0), "dimension"),
        (lambda: Sobol(2, scramble="owen"), "scramble must be"),
        (lambda: Sobol(2).points(-1), "n must be"),
        (lambda: Sobol(2).points(2, start=2**32 - 1), "there are 4,294,967,296 points"),
        (lambda: Sobol(21_201).points(2**30), "GiB"),
    ],
)
def test_limits(call, message):
    with pytest.raises(ValueError, match=message):
        call()
