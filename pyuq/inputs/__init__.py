"""Inputs beyond single distributions: dependent ones, data, paths and random fields.

With any of these among a model's `inputs`, its solver gets `x` as a dict: each input by name, in
its own shape, after the samples' axis.
"""

from pyuq.inputs.brownian import BrownianPath
from pyuq.inputs.fields import GaussianField, LognormalField
from pyuq.inputs.vectors import Constant, Data, GaussianCopula, Independent, MultivariateNormal
from pyuq.inputs.white_noise import WhiteNoise

__all__ = [
    "BrownianPath",
    "Constant",
    "Data",
    "GaussianCopula",
    "GaussianField",
    "Independent",
    "LognormalField",
    "MultivariateNormal",
    "WhiteNoise",
]
