"""Opens saved results."""

from typing import Any

from pyuq.results import netcdf
from pyuq.results.estimate import Estimate
from pyuq.results.estimates import Estimates
from pyuq.results.probability import Probability
from pyuq.results.screening import Screening
from pyuq.results.sensitivity import Sensitivity
from pyuq.system.files import PathLike

_KINDS: dict[str, Any] = {
    "screen": Screening,
    "sensitivity": Sensitivity,
    "estimates": Estimates,
    "probability": Probability,
}


def load(path: PathLike) -> Any:
    """Open a saved result of any kind, or a checkpoint. The model's code is not needed."""
    contents = netcdf.read(path)
    cls = _KINDS.get(contents.attributes.get("kind", contents.attributes["method"]), Estimate)
    return cls(**cls._fields(contents))
