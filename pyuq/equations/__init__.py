"""Models from formulas, which are compiled to Fortran. Each is imported on first use."""

from typing import TYPE_CHECKING

from pyuq.system.lazy import lazy_names

if TYPE_CHECKING:
    from pyuq.equations.conservation_law import ConservationLaw as ConservationLaw
    from pyuq.equations.reaction_diffusion import ReactionDiffusion as ReactionDiffusion
    from pyuq.equations.sde import SDE as SDE

__all__, __getattr__ = lazy_names(__name__, __file__)


def __dir__() -> list[str]:
    return __all__
