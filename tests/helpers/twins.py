"""Holds an equation's kernel to its NumPy twin."""

from contextlib import contextmanager

import numpy as np

from pyuq import kernels
from pyuq.kernels import building
from pyuq.random.draws import Draws


@contextmanager
def in_numpy(model):
    """Its twin runs, and nothing is compiled."""
    known = building._loaded.pop(model._source, None)
    building._loaded[model._source] = building.Library(None, "numpy")
    try:
        yield model
    finally:
        del building._loaded[model._source]
        if known:
            building._loaded[model._source] = known


def check_kernel(model, levels=(0, 1)):
    """It agrees with the twin, and its bits depend on neither threads nor batches."""
    assert building.library(model._source).code
    steered = Draws(1, (), 0, 4, replicate=0)
    with in_numpy(model):
        expected = model.solve(levels, steered)
    for found, twin in zip(model.solve(levels, steered), expected, strict=True):
        np.testing.assert_allclose(found, twin, 1e-9, 1e-11)
    with kernels.running_on(1):
        parts = [model.solve(levels, Draws(1, (), a, n))[-1] for a, n in ((0, 1), (1, 6), (7, 30))]
    with kernels.running_on(3):
        whole = model.solve(levels, Draws(1, (), 0, 37))[-1]
    np.testing.assert_array_equal(whole, np.concatenate(parts))


def is_near(samples, exact, errors=4):
    return abs(samples.mean() - exact) < errors * samples.std() / np.sqrt(len(samples))


def orders(errors):
    errors = np.abs(errors)
    return np.log2(errors[:-1] / errors[1:])
