"""Loads the widest kernels that the processor runs, or those named in PYUQ_KERNELS."""

import os
from importlib import import_module
from importlib.util import find_spec
from typing import Any

_NEEDS = {"avx2": "X86_V3", "avx512": "X86_V4"}


def supported_variants() -> list[str]:
    """The variants that were built and that this processor runs, slowest first."""
    try:  # NumPy's table is private, so its absence must not be fatal.
        features = import_module("numpy._core._multiarray_umath").__cpu_features__
    except (ImportError, AttributeError):
        features = {}
    return ["baseline"] + [
        variant
        for variant, feature in _NEEDS.items()
        if features.get(feature) and find_spec(f"pyuq.kernels._{variant}")
    ]


def _choose() -> str:
    supported = supported_variants()
    wanted = os.environ.get("PYUQ_KERNELS", "").strip().lower() or supported[-1]
    if wanted not in supported:
        raise ValueError(
            f"PYUQ_KERNELS is {wanted!r}, but this machine runs only {', '.join(supported)}: "
            "set it to one of those, or unset it"
        )
    return wanted


VARIANT = _choose()
compiled: Any = import_module(f"pyuq.kernels._{VARIANT}")
