"""Opens saved results."""

from typing import Any

from pyuq.results import netcdf
from pyuq.results.estimate import Estimate
from pyuq.results.screening import Screening
from pyuq.results.sensitivity import Sensitivity
from pyuq.system.files import PathLike


def load(path: PathLike) -> Estimate | Screening | Sensitivity:
    """Open a saved result of any kind, or a checkpoint. The model's code is not needed."""
    contents = netcdf.read(path)
    kinds: dict[str, Any] = {"screen": Screening, "sensitivity": Sensitivity}
    cls = kinds.get(contents.attributes["method"], Estimate)
    return cls(**cls._fields(contents))
