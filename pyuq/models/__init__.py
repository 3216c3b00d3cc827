"""The built-in models: frozen, validated, picklable dataclasses. Each is imported on first use."""

from typing import TYPE_CHECKING

from pyuq.system.lazy import lazy_names

if TYPE_CHECKING:
    from pyuq.models.euler2d.euler_2d import Euler2D as Euler2D
    from pyuq.models.flow.rectangle_flow import RectangleFlow as RectangleFlow
    from pyuq.models.hyperbolic.burgers import Burgers as Burgers
    from pyuq.models.hyperbolic.euler_gravity import EulerGravity as EulerGravity
    from pyuq.models.hyperbolic.jin_xin import JinXin as JinXin
    from pyuq.models.hyperbolic.random_advection import RandomAdvection as RandomAdvection
    from pyuq.models.hyperbolic.shallow_water import ShallowWater as ShallowWater
    from pyuq.models.oscillators.lorenz import Lorenz as Lorenz
    from pyuq.models.oscillators.van_der_pol import VanDerPol as VanDerPol
    from pyuq.models.parabolic.dean_kawasaki import DeanKawasaki as DeanKawasaki
    from pyuq.models.parabolic.stochastic_heat import StochasticHeat as StochasticHeat

__all__, __getattr__ = lazy_names(__name__, __file__)


def __dir__() -> list[str]:
    return __all__
