"""Models from formulas, which are compiled to Fortran. Each is imported on first use."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pyuq.system.lazy import homes

if TYPE_CHECKING:
    from pyuq.equations.conservation_law import ConservationLaw as ConservationLaw
    from pyuq.equations.reaction_diffusion import ReactionDiffusion as ReactionDiffusion
    from pyuq.equations.sde import SDE as SDE

_HOMES = homes(__file__)
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
