"""Draws the problems that judge the error bars."""

import zlib

import numpy as np

from pyuq.studies.calibration import grids, hierarchies, integrals, paths
from pyuq.studies.calibration.solved import Solved

FAMILIES = {
    name: getattr(module, name)
    for module, names in (
        (paths, "barrier exit_time hitting lookback digital call heston"),
        (hierarchies, "nested tau_leaping elliptic heavy_tail rare_event rare_input two_orders"),
        (grids, "mesh_ratio erratic few_levels near_zero"),
        (integrals, "oscillatory product_peak corner_peak gaussian_peak kink discontinuous"),
    )
    for name in names.split()
}


def drawn(family: str, draw: int = 0, weak_order: float | None = None) -> Solved:
    model = FAMILIES[family](np.random.default_rng([zlib.crc32(family.encode()), draw]))
    model._weak_order = weak_order or model._weak_order
    return model
