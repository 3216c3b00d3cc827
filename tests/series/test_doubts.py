"""The warnings, what they name, and their rates on the families of signals."""

import math
import re

import numpy as np
import pytest
from scipy.stats import sem
from signal_families import FAMILIES, FITTED, STEPS, N, autoregressive, averages, fractional, judge

from pyuq import StatisticsWarning, time_average
from pyuq.series.autoregression import _autocorrelation, whitening
from pyuq.series.memory import LongMemory

pytestmark = pytest.mark.filterwarnings("ignore::pyuq.StatisticsWarning")
NOISE = autoregressive(np.random.default_rng(1), [0.5], (5, N))
TIMES = 100 + 0.5 * STEPS


def of_kind(kind):
    return [name for name, own in FAMILIES.items() if own.kind == kind and not own.apart]


def margin(share, runs):
    return 3 * math.sqrt(share * (1 - share) / runs)


@pytest.mark.long
def test_settled_signals_are_covered_and_seldom_draw_a_warning():
    runs, names = 40, of_kind("settled")
    covered, warned, _, ratios = np.transpose([judge(name, FITTED, runs) for name in names])
    total = runs * len(names)
    assert covered.mean() == pytest.approx(0.95, abs=margin(0.95, total))
    assert covered.min() > 0.95 - 1.5 * margin(0.95, runs)  # of twenty families
    assert warned.mean() < 0.05
    assert np.median(ratios) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("name", [*of_kind("slow"), *of_kind("broken")])
def test_other_signals_are_covered_or_draw_a_warning(name):
    runs = 100 if name == "AR(0.9), slow start" else 30  # the hardest to tell from a settled one
    assert judge(name, FITTED, runs).either > 0.9 - margin(0.9, runs) * 2 / 3


def test_intervals_are_little_wider_than_those_of_a_known_variance():
    widths = [np.ptp(own.interval) for own in averages("white", FITTED, 100)]
    assert np.mean(widths) < 1.2 * 2 * 1.96 / math.sqrt(N)


def doubt(series, **options):
    with pytest.warns(StatisticsWarning):
        return time_average(series, times=TIMES, **options).warnings[0]


def number(pattern, text):
    return float(re.search(pattern.replace("#", r"(-?[\d.]+\d)"), text)[1])


@pytest.mark.parametrize("burn_in", ["auto", 0, 1900])
@pytest.mark.parametrize(("onset", "carrier"), [(3994, 1), (2600, np.cos(STEPS)), (1500, -1)])
def test_a_blow_up_is_named_with_its_time_and_the_mean_before_it(onset, carrier, burn_in):
    growth = carrier * np.where(onset <= STEPS, 20 * 1e4 ** ((STEPS - onset) / (N - onset)), 0)
    text = doubt(7 + NOISE[0] + growth, burn_in=burn_in)
    assert number("blows up at time #", text) == pytest.approx(TIMES[onset], abs=1)
    assert number("mean was #", text) == pytest.approx(7, abs=3 * math.sqrt(3 / onset))


@pytest.mark.parametrize(
    ("start", "end", "jitter"),
    [(1600, 4000, 0), (1600, 4000, 1e-12), (400, 700, 0), (3900, 4000, 0), (0, 3000, 0)],
)
def test_a_frozen_stretch_is_named_though_the_burn_in_may_drop_it(start, end, jitter):
    series = NOISE[0].copy()
    series[start:end] = series[start] + jitter * NOISE[1, start:end]
    until = "the end" if end == N else f"{TIMES[end - 1]:g}"
    assert f"from time {TIMES[start]:g} to {until}" in doubt(series)


def test_a_burst_is_named_though_the_burn_in_drops_it():
    text = doubt(NOISE[0] + 1e3 * ((STEPS >= 900) & (STEPS < 905)))
    assert "bursts out of its range at time 550," in text


@pytest.mark.parametrize(
    "series",
    [
        np.round(3 + np.exp(-STEPS / 40) * np.cos(STEPS / 3), 6),
        np.minimum(STEPS / 300, 1),
        np.sin(STEPS / 5) / (1 + 1e6 * np.exp(-STEPS / 40)),
        np.where(STEPS < 300, 1e8 * NOISE[1], NOISE[0]),
        np.repeat(NOISE[0, :100], 40),
    ],
    ids=["converges", "ramp", "instability", "wild start", "held"],
)
def test_a_start_up_is_no_breakdown(series):
    assert not any("solver" in text for text in time_average(series).warnings)


def test_a_blow_up_may_reach_the_largest_numbers(tmp_path):
    series = np.r_[NOISE[0, :-4], 1e100, -1e200, 1.7e308, -1.6e308]
    assert "blows up at time 2098," in doubt(series)
    average = time_average(series, burn_in=0)
    assert average.mean == pytest.approx(1e307 / N)
    assert "blows up" in average.plot(tmp_path / "a.png").axes[0].texts[0].get_text()


def test_shedding_that_has_saturated_is_no_drift():
    amplitude = 1 / (1 + 1e4 * np.exp(-STEPS / 60))
    average = time_average(amplitude * np.sin(STEPS / 5) + 0.3 * amplitude**2)
    assert (average.warnings, average.mean) == ((), pytest.approx(0.3, abs=0.01))


def landau(middle):
    """The amplitude of a growing instability, which saturates at 1 soon after `middle`."""
    return 1 / np.sqrt(1 + np.exp((middle - STEPS) / 22))


LATE_ONSETS = {  # each with its final mean
    "lift": (landau(3000) * np.sin(STEPS / 3) + 1e-5 * NOISE[0], 0),
    "lift that drifts first": (landau(3300) * np.sin(STEPS / 3) + 1e-6 * STEPS.clip(0, 3000), 3e-3),
    "drag": (2 + landau(2800) ** 2 * (0.3 + 0.02 * np.sin(STEPS)) + 1e-4 * NOISE[0], 2.3),
    "turbulence": (landau(2800) * (5 + NOISE[1]) + 1e-3 * NOISE[0], 5),
    "sudden cycle": ((STEPS > 3000) * (0.5 + np.cos(STEPS / 3)) + 1e-3 * NOISE[0], 0.5),
}


@pytest.mark.parametrize("name", LATE_ONSETS)
def test_growth_that_levels_off_late_is_a_start_up(name):
    series, mean = LATE_ONSETS[name]
    average = time_average(series, times=TIMES)
    assert "grows late in the record" in average.warnings[0]
    assert not any("solver" in text for text in average.warnings)
    assert average.window[0] > TIMES[2800]
    assert average.mean == pytest.approx(mean, abs=3 * average.standard_error)
    assert average.standard_error < 0.1
    assert "mixes the states" in doubt(series, burn_in=100)
    assert not any("grows" in text for text in time_average(series, burn_in=3500).warnings)


def test_a_breakdown_after_late_growth_is_still_named():
    series = LATE_ONSETS["drag"][0].copy()
    series[3700:] = series[3700]
    assert any("frozen" in text for text in time_average(series).warnings)


@pytest.mark.parametrize(("count", "at"), [(48, 45), (48, 34), (N, 2700), (N, 3900)])
@pytest.mark.parametrize("drift", ["none", "line", "relaxation", "random walk"])
def test_a_jump_is_dated_though_the_signal_drifts_before_it(count, at, drift):
    steps, noise = STEPS[:count], NOISE[:, :count]
    drifts = {"none": 0, "line": 12 * steps / count, "relaxation": 30 * np.exp(-2 * steps / count)}
    series = noise[0] + drifts.get(drift, 0.3 * noise[1].cumsum()) - 2000 * (steps >= at)
    assert f"blows up at time {500 * at}," in time_average(series, dt=500).warnings[0]


def test_a_shift_and_a_drift_are_named_with_their_sizes():
    text = doubt(NOISE[0] - (STEPS >= 3000))
    assert number("near time #", text) == pytest.approx(TIMES[3000], abs=2000 / 32)
    assert number("shifts by #", text) == pytest.approx(-1, abs=0.2)
    assert number("drifts by #", doubt(NOISE[0] + 2 * STEPS / N)) == pytest.approx(2, abs=0.3)


@pytest.mark.parametrize("members", [2, 3, 5])
def test_a_member_that_departs_is_named_with_the_time(members):
    runs = NOISE[:members].copy()
    runs[1, 2400:] += 1.5
    warnings = time_average(runs, times=TIMES, burn_in=0).warnings
    (text,) = (own for own in warnings if own.startswith("member 1 disagrees"))
    assert number("time #", text) == pytest.approx(TIMES[2400], abs=30)


def test_the_member_that_freezes_is_named():
    runs = NOISE.copy()
    runs[3, 2000:] = 0.5
    assert doubt(runs).startswith("member 3 is frozen at 0.5 from time 1100")


@pytest.mark.parametrize(
    ("coefficient", "shape"), [(0.9, (32, 2000)), (0.9, (200, 100)), (0, (9, 99))]
)
def test_only_a_transposed_array_looks_so(coefficient, shape):
    runs = autoregressive(np.random.default_rng(2), [coefficient], shape)
    runs += np.linspace(0, 5, len(runs))[:, None]  # Runs may be sorted by a parameter.
    for series, expected in ((runs.T, True), (runs, False)):
        assert any("transposed" in own for own in time_average(series).warnings) == expected


def test_the_extra_time_is_what_the_exact_variance_needs():
    runs = autoregressive(np.random.default_rng(3), [0.8], (30, N))
    found = [time_average(run, dt=0.1, burn_in=0) for run in runs]
    totals = [400 + own.extra_time(0.02) for own in found if not own.warnings]
    assert np.mean(totals) == pytest.approx(0.1 * 9 / 0.02**2, abs=3 * sem(totals))
    short = next(own for own in found if not own.warnings)
    assert short.extra_time(1) == 0
    with pytest.raises(ValueError, match="rmse must"):
        short.extra_time(0)


def test_the_extra_time_allows_for_memory_own_means_and_drifts():
    wandering = time_average(fractional(np.random.default_rng(4), 0.8), burn_in=0)
    growth = 1 + wandering.extra_time(wandering.standard_error / 2) / N
    assert 2 / math.log2(growth) == pytest.approx(2 - 2 * 0.8, abs=0.1)
    assert time_average(NOISE + np.arange(5)[:, None]).extra_time(0.01) == math.inf
    assert math.isnan(time_average(NOISE[0] + STEPS / N).extra_time(0.01))


@pytest.mark.parametrize("hurst", [0.6, 0.9])
def test_a_power_laws_variance_is_that_of_fractional_noise(hurst):
    # Its spectrum near zero is sin(πH) Γ(2H + 1) λ^(1 - 2H), and its mean's variance n^(2H - 2).
    level = (
        math.sin(math.pi * hurst) * math.gamma(2 * hurst + 1) * (2 * math.pi / N) ** (1 - 2 * hurst)
    )
    assert LongMemory(hurst - 0.5, level / N).variance(0.5) == pytest.approx(
        (N / 2) ** (2 * hurst - 2)
    )


def test_whitening_inverts_the_fitted_covariance():
    noise = whitening(autoregressive(np.random.default_rng(5), [1.2, -0.5], (1, 300)))
    rho, lags = _autocorrelation(noise.reflections, 50), np.arange(50)
    transform = noise(np.eye(50))
    whitened = transform.T @ rho[np.abs(lags - lags[:, None])] @ transform
    np.testing.assert_allclose(whitened / whitened[-1, -1], np.eye(50), atol=1e-10)
