"""Compressed and binary files, and texts that span many blocks."""

import bz2
import gzip
import lzma
import os
import threading
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

from pyuq.reading import rows, source, text
from pyuq.reading.formats import read_history
from pyuq.reading.parsing import Format, read_table
from pyuq.reading.pilot import read_pilot

NAMES = ["time", "drag", "lift"]
VALUES = np.column_stack([np.arange(20) / 8, np.random.default_rng(0).normal(size=(20, 2))]).round(
    9
)
FRAME = pd.DataFrame(VALUES, columns=NAMES)
CSV = FRAME.to_csv(index=False).encode()
DATASET = FRAME.set_index("time").to_xarray()
SAVERS = {
    "csv.gz": lambda path: path.write_bytes(gzip.compress(CSV)),
    "csv.bz2": lambda path: path.write_bytes(bz2.compress(CSV, 1)),
    "csv.xz": lambda path: path.write_bytes(lzma.compress(CSV)),
    "xlsx": lambda path: FRAME.to_excel(path, index=False, startrow=2),
    "npy": lambda path: np.save(path, FRAME.to_records(index=False)),
    "npz": lambda path: np.savez_compressed(path, **FRAME, seed=1),
    "nc": lambda path: DATASET.to_netcdf(path, engine="h5netcdf"),
    "cdf": lambda path: DATASET.to_netcdf(path, engine="scipy"),
}


@pytest.fixture(autouse=True)
def strictly(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        yield


@pytest.mark.parametrize("kind", SAVERS)
def test_each_kind_is_known_by_its_bytes_and_its_damage_is_named(tmp_path, kind):
    SAVERS[kind](path := tmp_path / f"table.{kind}")
    table = read_table(path := path.rename("unnamed"))
    assert (table.names, table.values.tolist()) == (NAMES, VALUES.tolist())
    path.write_bytes(path.read_bytes()[:-150])
    with pytest.raises(ValueError, match=r"^unnamed: .*(damaged|cannot be read|read all data|EOF)"):
        read_table(path)


def test_a_pipe_may_carry_any_of_them(tmp_path):
    SAVERS["npy"](tmp_path / "a.npy")
    for content in (CSV, gzip.compress(CSV), (tmp_path / "a.npy").read_bytes()):
        os.mkfifo(pipe := tmp_path / f"pipe{len(content)}")
        threading.Thread(target=pipe.write_bytes, args=[content]).start()
        assert read_table(pipe).values.tolist() == VALUES.tolist()


def test_a_programs_file_may_be_compressed(tmp_path):
    (tmp_path / "a").write_bytes(gzip.compress(b"#! FIELDS time d\n0 1.5\n1 2.5\n"))
    name, history = read_history(tmp_path / "a")
    assert (name, history.table.names) == ("plumed", ["time", "d"])


def test_a_workbooks_open_sheet_is_read_and_a_pilots_costs_found(tmp_path):
    book = openpyxl.Workbook()
    for title, scale in (("old", 2), ("new", 1)):
        sheet = book.create_sheet(title)
        for row in (["Pilot 2"], [], ["sample", 'the "coarse"', "fine"], ["cost", 1.234, 1200]):
            sheet.append(row)
        for index, (_, *outputs) in enumerate(scale * VALUES):
            sheet.append([index, *outputs])
    book.active = sheet
    book.save("a.xlsx")
    with pytest.warns(UserWarning, match="the sheet 'new' was read, and not 'old'"):
        pilot = read_pilot(read_table(tmp_path / "a.xlsx"), [], None, None)
    assert (pilot.names, pilot.costs.tolist()) == (['the "coarse"', "fine"], [1.234, 1200])
    assert pilot.outputs.tolist() == VALUES[:, 1:].tolist()


def test_netcdfs_other_dimensions_make_columns(tmp_path):
    variables = {
        "p": (("probe", "time"), VALUES[:, 1:].T),
        "field": (("time", "cell"), np.zeros((20, 1001))),
        "volume": ("cell", np.ones(1001)),
    }
    times = ("time", VALUES[:, 0], {"units": "days since 2000-01-01"})
    xr.Dataset(variables, {"time": times, "probe": ["a", "b"]}).to_netcdf("a.nc", engine="h5netcdf")
    with pytest.warns(UserWarning, match="do not fit the table: 'field'"):
        table = read_table(tmp_path / "a.nc")
    assert (table.names, table.values.tolist()) == (["time", "p (a)", "p (b)"], VALUES.tolist())


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (VALUES.T, r"shape \(3, 20\), which looks transposed"),
        (VALUES[None], "one axis or two"),
        (np.array([{}] * 9), "Python objects"),
        (VALUES * 1j, "no rows of real numbers"),
        (np.where(VALUES[4, 1] == VALUES, np.nan, VALUES), "row 5: column 2 holds 'nan'"),
    ],
)
def test_a_faulty_array_is_named(tmp_path, array, message):
    np.save("a.npy", array)
    with pytest.raises(ValueError, match=f"a.npy: .*{message}"):
        read_table(tmp_path / "a.npy").numbers(1)


def test_limits_hold_for_what_a_file_unpacks_to(tmp_path, monkeypatch):
    (tmp_path / "a").write_bytes(gzip.compress(b"1.5 2.5\n" * 20_000))
    with zipfile.ZipFile("b", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet", "1" * 200_000)
    monkeypatch.setattr(source, "MOST_LINES", 19_999)
    with pytest.raises(ValueError, match="more than 19,999 lines"):
        read_table(tmp_path / "a")
    monkeypatch.setattr(source, "MOST_BYTES", 100_000)
    for name in "ab":
        with pytest.raises(ValueError, match="larger than 100,000 bytes"):
            read_table(tmp_path / name)


LONG = np.random.default_rng(1).normal(size=(6000, 3)) * [1, 1e-9, 1e30]


@pytest.mark.parametrize(
    ("line", "end", "encoding"),
    [
        ("{!r},{!r},{!r}", "\n", "utf-8"),
        ("{!r};{!r};{!r};", "\r\n", "utf-16"),
        ("{!r} {!r} {!r}", "\r", "utf-8"),
        ("{:25.16E}\t({:.16E} {:.16E})", "\n", "utf-8"),
    ],
)
def test_a_long_file_comes_back_exactly_with_its_lines(tmp_path, monkeypatch, line, end, encoding):
    monkeypatch.setattr(text, "_FIRST_BYTES", 4099)  # so that blocks end anywhere
    lines = [line.format(*row).replace("E", "D") for row in LONG.tolist()]
    lines = [own.replace(".", ",") if ";" in own else own for own in lines]
    lines[4000:4000], lines[5500:5500] = ["# restart é"], [""]
    (tmp_path / "a").write_bytes(end.join([*lines, ""]).encode(encoding))
    table = read_table(tmp_path / "a")
    assert table.values.tolist() == LONG.tolist()
    assert table.lines.tolist() == [n for n in range(1, 6003) if n not in (4001, 5501)]


@pytest.mark.parametrize("delimiter", [",", " "])
def test_pandas_takes_no_cell_that_the_rules_refuse(tmp_path, monkeypatch, delimiter):
    def outcome():
        try:
            table = read_table(tmp_path / "a", Format(delimiter.strip() or "space"))
        except ValueError as error:
            return str(error)
        return str(table.values.tolist()), table.texts

    odd = ["", ".", "-", "1e", "1e+", "e5", "1.2.3", "1-2", "1.5-100", "--1", "1e999", "1 2", "1,2"]
    for cell in [*odd, "(1)", "1;2", "1|", "+.5", "5.", "1D2", "D", "1e5e5", "1\t"]:
        lines = [f"{k}.5{delimiter}{cell if k == 30 else 2.5}{delimiter}7" for k in range(60)]
        (tmp_path / "a").write_text("\n".join([*lines, ""]))
        quick = outcome()
        with monkeypatch.context() as patch:
            patch.setattr(rows.Rows, "_by_pandas", lambda *_: None)
            assert quick == outcome(), cell


def test_a_decimal_comma_may_first_appear_late(tmp_path):
    (tmp_path / "a").write_text("t;x\n" + "1000000000;0\n" * 20_000 + "1;0,5\n")
    assert read_table(tmp_path / "a").values[-1].tolist() == [1, 0.5]
