"""Prints each ratio's median and range. Arguments name the benchmarks to run; by default all."""

import os
import sys
from importlib import import_module
from pkgutil import iter_modules

import benchmarks
from benchmarks.timing import BENCHMARKS
from pyuq import kernels

# By default glibc returns large arrays to the system at once, which slows the peers severalfold.
KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**26)}

if not KEEP_MEMORY.items() <= os.environ.items():
    os.execve(sys.executable, sys.orig_argv, os.environ | KEEP_MEMORY)
for module in iter_modules(benchmarks.__path__):
    if module.name != "__main__":
        import_module(f"benchmarks.{module.name}")
if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
    sys.exit(f"There is no benchmark {unknown.pop()!r}. Choose from {', '.join(BENCHMARKS)}.")

print(f"Kernels: {kernels.VARIANT}. One thread unless a row says otherwise.")
for name in sys.argv[1:] or BENCHMARKS:
    try:
        with kernels.running_on(1):
            for row in BENCHMARKS[name]():
                print(row, flush=True)
    except ImportError as error:
        print(f"{name}: skipped, since {error}. See docs/performance.md.")
