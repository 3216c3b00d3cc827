import numpy as np
import pytest
from scipy.special import ndtr

from pyuq.inputs import WhiteNoise


@pytest.mark.parametrize(("cells", "factor"), [(3, 4), ((2, 3), 2), (2, 1)])
def test_it_is_white_and_nested(cells, factor):
    noise = WhiteNoise(cells, 3, domain=(0, 2), final_time=0.5, time_refinement=factor)
    (steps, *counts), width = noise._shape(1), noise._width(1)
    units = ndtr(np.eye(width))  # The noise is linear in its normals, so these give its covariance.
    fine, coarse = noise._values(1, units), noise._values(0, units[:, : noise._width(0)])
    variance = 0.5 / steps / np.prod(2 / np.array(counts))
    flat = fine.reshape(width, width)
    np.testing.assert_allclose(flat.T @ flat, variance * np.eye(width), atol=1e-12)
    blocks = fine.reshape(width, 3, factor, *(k for n in counts for k in (n // 2, 2)))
    means = blocks.mean(axis=tuple(range(2, blocks.ndim, 2)))
    np.testing.assert_allclose(factor * means, coarse, atol=1e-12)
