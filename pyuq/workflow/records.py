"""What one job hands to the next: JSON, in which NumPy arrays may stand anywhere."""

import base64
import json
from pathlib import Path
from typing import Any

import numpy as np

from pyuq.system.files import PathLike, write_whole

Record = dict[str, Any]


def _packed(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if not isinstance(value, np.ndarray) or value.dtype.hasobject:
        raise TypeError(f"a record cannot hold a {type(value).__name__}")
    data = base64.b64encode(value.tobytes()).decode()
    return {"array": data, "dtype": value.dtype.str, "shape": value.shape}


def _unpacked(value: Record) -> Any:
    if value.keys() != {"array", "dtype", "shape"}:
        return value
    data = bytearray(base64.b64decode(value["array"]))
    return np.frombuffer(data, value["dtype"]).reshape(value["shape"])


def write_record(path: PathLike, record: Record) -> None:
    write_whole(path, json.dumps(record, default=_packed))


def read_record(path: Path) -> Record:
    return json.loads(path.read_text(), object_hook=_unpacked)
