import errno
import os

import h5py
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from toys import Function, same_bits

import pyuq
from pyuq.models import Burgers, StochasticHeat

VECTOR = Function(lambda level, u: np.column_stack([u + 2.0**-level * u**2, -u]), ("lift", "$x_"))
MAKERS = {
    "mlmc": lambda: pyuq.mlmc(StochasticHeat(), rmse=2e-3, seed=2**63 - 1),
    "mc": lambda: pyuq.mc(StochasticHeat(), level=1, samples=100, seed=0),
    "screen": lambda: pyuq.screen(StochasticHeat(), max_level=3, samples=500, seed=1),
    "zero variance": lambda: pyuq.screen(StochasticHeat(mode=9), max_level=2, seed=1),
    "vector": lambda: pyuq.mlmc(VECTOR, samples=[100, 50, 20], seed=1),
    "mfmc": lambda: pyuq.mfmc(StochasticHeat(), levels=[0, 1, 3], budget=1e6, seed=1),
    "cmlmc": lambda: pyuq.cmlmc(StochasticHeat(), tolerance=4e-3, bins=64, moments=True, seed=1),
    "estimate": lambda: pyuq.estimate(Burgers(), rmse=2e-2, seed=1),
    "field's law": lambda: pyuq.mc(Burgers("sine"), level=1, samples=500, bins=64, seed=1),
}


@pytest.fixture
def saved(tmp_path):
    MAKERS["mlmc"]().save(tmp_path / "result.nc")
    return tmp_path / "result.nc"


@pytest.mark.parametrize("kind", MAKERS)
def test_a_result_saves_loads_prints_and_plots(kind, tmp_path):
    result = MAKERS[kind]()
    result.save(tmp_path / "ré sultat.nc")
    loaded = pyuq.load(tmp_path / "ré sultat.nc")
    assert type(loaded) is type(result)
    assert same_bits(loaded, result)
    assert str(loaded) == str(result)
    assert (loaded.seed, loaded.parameters) == (result.seed, result.parameters)
    assert max(map(len, str(result).splitlines())) <= 100
    loaded.plot(tmp_path / "figure.png")
    assert plt.imread(tmp_path / "figure.png").std() > 0.05
    assert not plt.get_fignums()


def test_a_vector_is_labelled():
    result = MAKERS["vector"]()
    assert abs(result.mean.sel(output="$x_") + 0.5) < 4 * result.pointwise_error.sel(output="$x_")
    assert result.norm(result.pointwise_error) == pytest.approx(result.standard_error)


def test_xarray_opens_a_result(saved):
    with xr.open_dataset(saved) as dataset:
        assert float(dataset["mean"]) == pyuq.load(saved).mean
        assert dataset.level_samples.values.tolist() == pyuq.load(saved).levels.samples.tolist()
        assert dataset.attrs["format_version"] == 3


@pytest.mark.parametrize("content", [b"", b"level,mean\n", b"\x89HDF\r\n\x1a\n" + bytes(99)])
def test_other_files_are_refused(tmp_path, content):
    (tmp_path / "other.nc").write_bytes(content)
    with pytest.raises(ValueError, match=r"other\.nc' is (not a pyuq result|damaged)"):
        pyuq.load(tmp_path / "other.nc")


def test_a_changed_number_is_noticed(saved):
    mean = np.float64(pyuq.load(saved).mean)
    saved.write_bytes(saved.read_bytes().replace(mean.tobytes(), (2 * mean).tobytes()))
    with pytest.raises(ValueError, match="damaged"):
        pyuq.load(saved)


def test_a_later_format_asks_for_an_upgrade(saved):
    with h5py.File(saved, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(ValueError, match=r"format version 99.*upgrade"):
        pyuq.load(saved)


def test_a_full_disk_leaves_the_old_file(saved, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"No space left.*result\.nc"):
        MAKERS["mc"]().save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_saving_under_the_name_of_a_table_says_that_it_is_not_one(tmp_path):
    result = MAKERS["mlmc"]()
    with pytest.warns(UserWarning, match="call report"):
        result.save(tmp_path / "r.csv")
    assert same_bits(pyuq.load(tmp_path / "r.csv"), result)
