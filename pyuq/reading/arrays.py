"""Tables from NumPy's and NetCDF's files."""

import math
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import Any
from zipfile import BadZipFile, ZipFile

import numpy as np

from pyuq.reading.header import bare, tidy
from pyuq.reading.limits import MOST_BYTES, MOST_COLUMNS, check_width
from pyuq.reading.table import Table
from pyuq.reading.text import check_size

_ROWS = ("time", "t", "step", "iteration", "frame", "sample", "samples")  # names of a dimension
Column = tuple[str, np.ndarray]


def read_npy(path: Path, file: Any) -> Table:
    """One column, rows by columns, or records with named fields."""
    array = _array(file)
    if array.dtype.names and array.ndim == 1:
        return _table(path, [own for n in array.dtype.names for own in _columns(n, array[n])])
    if array.ndim == 2 and array.shape[1] > array.shape[0]:
        raise ValueError(
            f"its array has shape {array.shape}, which looks transposed: save it with a row for "
            "each time or sample"
        )
    return _table(path, [("", values) for _, values in _columns("", array)])


def is_npz(archive: ZipFile) -> bool:
    return all(name.endswith(".npy") for name in archive.namelist())


def npz_arrays(archive: ZipFile) -> dict[str, np.ndarray]:
    return {name.removesuffix(".npy"): _array(archive.open(name)) for name in archive.namelist()}


def read_npz(path: Path, archive: ZipFile) -> Table:
    """The arrays of the greatest length."""
    try:
        arrays = npz_arrays(archive)
    except BadZipFile as error:
        raise ValueError(f"it is damaged ({error})") from None
    rows = max(len(array) if array.ndim else 0 for array in arrays.values())
    used = [name for name, own in arrays.items() if own.shape[:1] == (rows,) and own.ndim < 3]
    _warn_of(path, [name for name, own in arrays.items() if own.ndim and name not in used])
    return _table(path, [own for name in used for own in _columns(name, arrays[name])])


def _array(file: Any) -> np.ndarray:
    """The size is checked first, and objects are refused, since unpickling them runs code."""
    form = np.lib.format
    header = (
        form.read_array_header_1_0 if form.read_magic(file)[0] == 1 else form.read_array_header_2_0
    )
    shape, _, dtype = header(file)
    if dtype.hasobject:
        raise ValueError("it holds Python objects: save an array of numbers")
    check_size(math.prod(shape) * max(dtype.itemsize, 8), MOST_BYTES)
    file.seek(0)
    try:
        return form.read_array(file, allow_pickle=False)
    except ValueError as error:
        raise ValueError(f"it is damaged or cut short ({error})") from None


def _columns(name: str, array: np.ndarray) -> Iterator[Column]:
    if array.ndim not in (1, 2):
        raise ValueError(f"its array has shape {array.shape}, and a table has one axis or two")
    if array.ndim == 1:
        yield name, array
    else:
        check_width(array.shape[1])
        yield from ((f"{name} ({index + 1})", values) for index, values in enumerate(array.T))


def read_netcdf(path: Path, file: Any, classic: bool) -> Table:
    """The variables along the time, or the longest dimension. Other dimensions make columns."""
    import xarray as xr

    engine: Any = {"engine": "scipy"} if classic else {"engine": "h5netcdf", "phony_dims": "sort"}
    try:
        dataset = xr.open_dataset(file, decode_times=False, decode_timedelta=False, **engine)
    except Exception as error:  # The libraries beneath raise many kinds.
        raise ValueError(f"it cannot be read as a NetCDF-3 or NetCDF-4 file ({error})") from None
    with dataset:
        uses = Counter(axis for own in dataset.data_vars.values() for axis in own.dims)
        if not uses:
            raise ValueError("its top group has no variable with a dimension")
        axis = max(uses, key=lambda own: (bare(str(own)) in _ROWS, dataset.sizes[own], uses[own]))
        rows, bounds = dataset.sizes[axis], dataset[axis].attrs.get("bounds")
        along = {name: own for name, own in dataset.variables.items() if axis in own.dims}
        names = [n for n, own in along.items() if n != bounds and own.size <= MOST_COLUMNS * rows]
        _warn_of(path, [str(name) for name in along if name not in (*names, bounds)])
        check_size(8 * sum(along[name].size for name in names), MOST_BYTES)
        columns: list[Column] = []
        for name in sorted(names, key=lambda name: name not in dataset.coords):
            variable = along[name].transpose(..., axis)
            labels = product(*(map(_label, dataset[own].values) for own in variable.dims[:-1]))
            for label, values in zip(labels, variable.values.reshape(-1, rows), strict=True):
                columns.append((f"{name} ({', '.join(label)})" if label else str(name), values))
    return _table(path, columns)


def _label(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _warn_of(path: Path, unused: Sequence[str]) -> None:
    if unused:
        names = ", ".join(map(repr, unused))
        warnings.warn(f"{path}: left out, since they do not fit the table: {names}", stacklevel=2)


def _table(path: Path, columns: Sequence[Column]) -> Table:
    """A column of anything but real numbers is left empty."""
    check_width(len(columns))
    if not any(len(own) and own.dtype.kind in "fiub" for _, own in columns):
        raise ValueError("it has no rows of real numbers")
    values = np.empty((len(columns[0][1]), len(columns)), order="F")
    texts = {}
    for column, (_, own) in enumerate(columns):
        values[:, column] = own if (numeric := own.dtype.kind in "fiub") else math.nan
        for row in np.flatnonzero(~np.isfinite(own))[:100_000].tolist() if numeric else ():
            texts[row, column], values[row, column] = str(own[row]), math.nan
    names = [tidy(name) for name, _ in columns]
    return Table(
        path, names, values, np.arange(1, len(values) + 1, dtype=np.int32), texts, unit="row"
    )
