"""Opens saved results."""

from pyuq.files import PathLike
from pyuq.results import netcdf
from pyuq.results.estimate import Estimate
from pyuq.results.screening import Screening


def load(path: PathLike) -> Estimate | Screening:
    """Open a saved estimate, screening or checkpoint. The model's code is not needed."""
    contents = netcdf.read(path)
    cls = Screening if contents.attributes["method"] == "screen" else Estimate
    return cls(**cls._fields(contents))
