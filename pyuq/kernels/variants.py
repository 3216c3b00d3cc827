"""Loads the widest kernels that the processor runs, or those named in PYUQ_KERNELS."""

import os
from importlib import import_module
from typing import Any

from pyuq.system import openmp


def supported_variants() -> list[str]:
    """The variants that this processor runs, slowest first."""
    processor = import_module("pyuq.kernels._processor")
    return ["baseline", *(name for name in ("avx2", "avx512") if getattr(processor, name))]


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
with openmp.unbound():
    compiled: Any = import_module(f"pyuq.kernels._{VARIANT}")
