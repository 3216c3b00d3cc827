import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from signal_families import autoregressive, transient

from pyuq import StatisticsWarning
from pyuq.series.average import time_average


@pytest.mark.parametrize("shape", [(200_000,), (4, 50_000)])
def test_the_error_is_that_of_the_exact_autocorrelation(shape):
    series = 2 * autoregressive(np.random.default_rng(2), [0.8], shape)
    average = time_average(series, dt=0.5, burn_in=0)
    assert average.mean == pytest.approx(series.mean(), abs=1e-13)
    assert average.variance == pytest.approx(series.var())
    assert average.standard_error == pytest.approx(2 * math.sqrt(9 / series.size), rel=0.2)
    assert average.correlation_time == pytest.approx(0.5 * 9, rel=0.4)


@pytest.mark.filterwarnings("ignore::pyuq.StatisticsWarning")
def test_a_long_uneven_record_is_averaged_exactly_and_judged_as_its_means_are():
    rng = np.random.default_rng(9)
    times = np.cumsum(rng.uniform(0.5, 1.5, 150_001))
    series = 1e6 + autoregressive(rng, [0.9], times.shape)
    weights = np.gradient(times)
    average = time_average(series, times=times, burn_in=0)
    assert average.mean == pytest.approx(np.average(series, weights=weights), abs=1e-8)
    assert average.variance == pytest.approx(np.cov(series, aweights=weights, bias=True))
    assert average.standard_error == pytest.approx(math.sqrt(19 / len(times)), rel=0.2)


def test_a_periodic_signals_error_falls_as_one_over_the_window():
    for periods in (20.3, 200.3):
        t = np.arange(0, periods, 0.02)
        average = time_average(np.sin(2 * np.pi * t), dt=0.02, burn_in=0)
        assert abs(average.mean) < 3 * average.standard_error < 3 / periods


def test_the_burn_in_covers_a_vast_start_and_little_more():
    series = np.random.default_rng(3).normal(size=5000)
    series[:400] += 1e30
    average = time_average(series, times=100 + 0.1 * np.arange(5000))
    assert 40 <= average.burn_in <= 80
    assert average.window == pytest.approx((100 + average.burn_in, 599.9))
    assert average.mean == pytest.approx(series[round(10 * average.burn_in) :].mean())


@pytest.mark.filterwarnings("ignore::pyuq.StatisticsWarning")
def test_a_long_low_transient_leaves_little_of_itself_in_the_mean():
    rng, start = np.random.default_rng(8), transient(4000, 2, 200)
    averages = [time_average(start + rng.normal(size=4000)) for _ in range(50)]
    left = [start[round(a.burn_in) :].mean() / a.standard_error for a in averages]
    assert np.mean(left) < 0.2  # Such a bias costs an interval half a percent of its coverage.


def test_a_given_burn_in_keeps_the_value_at_its_end():
    series = np.random.default_rng(4).normal(size=100)
    assert time_average(series, dt=0.1, burn_in=0.3).mean == pytest.approx(series[3:].mean())


def test_uneven_times_weigh_values_by_the_time_that_they_last():
    times = 50 * np.linspace(0, 1, 20001) ** 2
    with pytest.warns(StatisticsWarning, match="independent values"):
        mean = time_average(1 / (1 + times), times=times, burn_in=0).mean
    assert mean == pytest.approx(math.log(51) / 50, rel=1e-3)


def test_members_may_have_times_of_their_own():
    rng = np.random.default_rng(5)
    times = [np.linspace(0, 100, n) for n in (300, 1000, 3000)]
    series = [rng.normal(size=len(t)) for t in times]
    average = time_average(series, times=times, burn_in=0)
    assert average.members == 3
    assert average.mean == pytest.approx(np.mean([x.mean() for x in series]))
    assert average.standard_error == pytest.approx(math.sqrt(1 / 300 + 1e-3 + 1 / 3e3) / 3, rel=0.3)


@pytest.mark.parametrize(("scale", "shift", "dt"), [(1e-170, 0, 1e-9), (-1e150, 0, 7), (1, 1e9, 1)])
def test_units_and_offsets_change_nothing(scale, shift, dt):
    series = autoregressive(np.random.default_rng(6), [0.9]) + transient(4000, 10, 100)
    plain, other = time_average(series), time_average(scale * series + shift, dt=dt)
    assert other.burn_in / dt == pytest.approx(plain.burn_in)
    assert (other.mean - shift) / scale == pytest.approx(plain.mean, abs=1e-6)
    assert other.standard_error / abs(scale) == pytest.approx(plain.standard_error, rel=1e-5)


@pytest.mark.parametrize("start", [0.1, 5])
def test_a_signal_that_comes_to_rest_has_no_error(start):
    average = time_average(np.r_[[start] * 10, [0.1] * 90])
    assert (average.mean, average.standard_error, average.interval) == (0.1, 0, (0.1, 0.1))


NOISE = np.random.default_rng(7).normal(size=2000)


@pytest.mark.parametrize(
    ("arguments", "doubt"),
    [
        ({"series": NOISE + transient(2000, 30, 600)}, "not settled|independent values"),
        ({"series": transient(2000, 1, 100)}, "not settled"),
        ({"series": np.cumsum(NOISE), "burn_in": 0}, "independent values"),
        ({"series": NOISE, "times": np.r_[0:1000, 1500:2500], "burn_in": 0}, "999 and 1500"),
        ({"series": [NOISE[:500], NOISE[500:]]}, "shared span"),
    ],
)
def test_doubtful_records_warn(arguments, doubt):
    with pytest.warns(StatisticsWarning) as caught:
        average = time_average(**arguments)
    assert average.warnings == tuple(str(warning.message) for warning in caught)
    assert any(part in text for text in average.warnings for part in doubt.split("|"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"series": []}, "at least 8"),
        ({"series": 3.0}, "shape"),
        ({"series": NOISE.reshape(-1, 2)}, "last axis"),
        ({"series": NOISE.reshape(2, 2, -1)}, "shape"),
        ({"series": np.r_[NOISE, np.nan]}, r"series\[2000\] is nan"),
        ({"series": NOISE * 1j}, "real numbers"),
        ({"series": np.ma.masked_less(NOISE, 0)}, "none missing"),
        ({"series": ["a"] * 20}, "real numbers"),
        ({"series": pd.DataFrame({"Time": np.arange(2000), "drag": NOISE})}, "set_index"),
        ({"dt": 0}, "dt must be a positive"),
        ({"dt": np.ones(2000)}, "give times"),
        ({"dt": 1, "times": np.arange(2000)}, "not both"),
        ({"times": np.arange(1999)}, "1999 values"),
        ({"times": np.r_[0:1000, 900:1900]}, "900 at index 1000 follows 999"),
        ({"series": [NOISE] * 2, "times": [np.r_[0:2000], np.r_[3000:5000]]}, "share no span"),
        ({"burn_in": -1}, "burn_in must"),
        ({"burn_in": "best"}, "burn_in must"),
        ({"burn_in": 1995}, "only 5 values"),
        ({"confidence": 95}, "confidence must"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        time_average(**{"series": NOISE} | arguments)


@pytest.mark.filterwarnings("ignore::pyuq.StatisticsWarning")
def test_a_tables_columns_are_its_runs():
    runs = np.random.default_rng(0).normal(size=(10, 500)).cumsum(axis=1) % 3
    table, array = (time_average(x, dt=1) for x in (pd.DataFrame(runs.T), runs))
    assert table.standard_error == pytest.approx(array.standard_error)


CLOCK = 50 * np.linspace(0.1, 1, 1000) ** 2
RUNS = NOISE.reshape(2, -1)


@pytest.mark.parametrize(
    "labelled",
    [
        pd.DataFrame(RUNS.T, index=CLOCK),
        [pd.Series(run, index=CLOCK) for run in RUNS],
        xr.DataArray(RUNS.T, {"time": CLOCK}, ("time", "run")),
    ],
)
def test_times_that_label_a_series_are_used_unless_others_are_given(labelled):
    for given, meant in [({}, {"times": CLOCK}), ({"dt": 2}, {"dt": 2})]:
        found, expected = time_average(labelled, **given), time_average(RUNS, **meant)
        assert (found.mean, *found.window) == pytest.approx((expected.mean, *expected.window))


def test_an_average_prints_and_draws_the_series_as_it_was(tmp_path):
    series = 3 + NOISE
    average = time_average(series, dt=0.5, burn_in=0)
    assert f"mean      {series.mean():.3f} ± 0.02" in str(average)
    series[:] = 0
    figure = average.plot(tmp_path / "a.png")
    assert figure.axes[0].lines[0].get_ydata().tolist() == (3 + NOISE).tolist()
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
