"""The container: a NetCDF-4 file with a format version and a checksum.

h5netcdf is used directly because importing xarray would double the time of a short job.
"""

import hashlib
import io
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np

from pyuq.system.files import PathLike, write_whole

FORMAT_VERSION = 3
_SIGNATURE = b"\x89HDF\r\n\x1a\n"

Variable = tuple[tuple[str, ...], np.ndarray]  # the names of its dimensions, and its values


class DamagedFile(ValueError):
    """A file that is not what pyuq wrote."""


@dataclass
class Contents:
    """A variable named "group/name" lies in that group."""

    attributes: dict[str, Any]
    variables: dict[str, Variable]

    def array(self, name: str) -> np.ndarray:
        return self.variables[name][1]

    def checksum(self) -> str:
        digest = hashlib.sha256(repr(sorted(self.attributes.items())).encode())
        for name, (dimensions, values) in sorted(self.variables.items()):
            digest.update(repr((name, dimensions, values.shape)).encode())
            if values.dtype.kind == "U":
                digest.update(repr(values.tolist()).encode())
            else:
                digest.update(values.astype(values.dtype.newbyteorder("<")).tobytes())
        return digest.hexdigest()


def packed(group: str, parts: Sequence[Contents]) -> dict[str, Variable]:
    """Many results in two variables, since HDF5 takes milliseconds for each variable.

    One is a row of JSON for each result. The other has all their numbers, each array only once.
    """
    rows, arrays, starts, length = [], [np.empty(0)], dict[bytes, int](), 0
    for part in parts:
        entries = {}
        for name, (dimensions, values) in part.variables.items():
            if values.dtype.kind == "U":
                place: Any = values.tolist()
            elif (
                place := starts.get(key := hashlib.sha256(values.astype(float, "C").data).digest())
            ) is None:
                starts[key] = place = length
                arrays.append(values.ravel())
                length += values.size
            entries[name] = [dimensions, values.shape, values.dtype.str, place]
        rows.append(json.dumps([{k: _plain(x) for k, x in part.attributes.items()}, entries]))
    return {
        f"{group}/index": (("result",), np.array(rows)),
        f"{group}/numbers": (("entry",), np.concatenate(arrays)),
    }


def unpacked(group: str, contents: Contents) -> Iterator[Contents]:
    """The inverse of `packed`."""
    numbers = contents.array(f"{group}/numbers")
    for attributes, entries in map(json.loads, contents.array(f"{group}/index")):
        variables: dict[str, Variable] = {}
        for name, (dimensions, shape, kind, place) in entries.items():
            values = numbers[place:][: int(np.prod(shape))] if isinstance(place, int) else place
            variables[name] = tuple(dimensions), np.asarray(values, kind).reshape(shape)
        yield Contents(attributes, variables)


def write(path: PathLike, contents: Contents) -> None:
    attributes = {name: _plain(value) for name, value in contents.attributes.items()}
    contents = Contents({"format_version": FORMAT_VERSION, **attributes}, contents.variables)
    image = io.BytesIO()
    with h5netcdf.File(image, "w") as file:
        file.attrs.update(contents.attributes, checksum=contents.checksum())
        for full_name, (dimensions, values) in contents.variables.items():
            folder, _, name = full_name.rpartition("/")
            if folder and folder not in file.groups:
                file.create_group(folder)
            group = file.groups[folder] if folder else file
            for dimension, length in zip(dimensions, values.shape, strict=True):
                if dimension not in group.dimensions:
                    group.dimensions[dimension] = length
            if values.dtype.kind == "U":
                group.create_variable(name, dimensions, h5py.string_dtype(), values.astype(object))
            else:
                group.create_variable(name, dimensions, values.dtype, values)
    write_whole(path, image.getvalue())


def read(path: PathLike) -> Contents:
    name = repr(str(path))
    with Path(path).expanduser().open("rb") as stream:
        if stream.read(len(_SIGNATURE)) != _SIGNATURE:
            raise DamagedFile(f"{name} is not a pyuq result: it is not a NetCDF-4 file")
        try:
            with h5netcdf.File(stream, "r", decode_vlen_strings=True) as file:
                attributes = {key: _plain(value) for key, value in file.attrs.items()}
                variables = _variables(file, "") if "checksum" in attributes else {}
        except Exception as error:  # HDF5 reports damage with every kind of exception.
            raise DamagedFile(f"{name} is damaged: {error}") from None
    checksum, version = attributes.pop("checksum", None), attributes.get("format_version")
    if checksum is None or not isinstance(version, int):
        raise DamagedFile(f"{name} is a NetCDF file, but not a pyuq result")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{name} has format version {version}, and this pyuq reads up to {FORMAT_VERSION}: "
            "upgrade pyuq"
        )
    contents = Contents(attributes, variables)
    if contents.checksum() != checksum:
        raise DamagedFile(f"{name} is damaged, or was edited: its checksum does not match")
    return contents


def _variables(group: Any, prefix: str) -> dict[str, Variable]:
    found: dict[str, Variable] = {}
    for name, variable in group.variables.items():
        values = np.asarray(variable[...])
        values = values.astype(str) if values.dtype == object else values
        found[prefix + name] = (tuple(variable.dimensions), values)
    for name, child in group.groups.items():
        found |= _variables(child, f"{name}/")
    return found


def _plain(value: Any) -> Any:
    """NetCDF has no booleans, and gives numbers back as NumPy scalars."""
    value = value.item() if isinstance(value, np.generic) else value
    return int(value) if isinstance(value, bool) else value
