"""The built-in models: frozen, validated, picklable dataclasses."""

from pyuq.models.burgers import Burgers
from pyuq.models.dean_kawasaki import DeanKawasaki
from pyuq.models.stochastic_heat import StochasticHeat

__all__ = ["Burgers", "DeanKawasaki", "StochasticHeat"]
