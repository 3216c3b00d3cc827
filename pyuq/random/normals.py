"""Standard normals from uniforms, which may be Sobol points."""

from typing import Literal

import numpy as np

Transform = Literal["inverse", "box_muller"]


def uniforms_needed(normals: int, transform: Transform) -> int:
    return normals + normals % 2 if transform == "box_muller" else normals


def to_normals(uniforms: np.ndarray, transform: Transform = "inverse") -> np.ndarray:
    """By the inverse distribution function, or by Box and Muller's map of each pair of columns."""
    if transform == "inverse":
        from scipy.special import ndtri

        return ndtri(uniforms)
    radius, angle = np.sqrt(-2 * np.log(uniforms[:, ::2])), 2 * np.pi * uniforms[:, 1::2]
    return np.stack([radius * np.cos(angle), radius * np.sin(angle)], -1).reshape(uniforms.shape)
