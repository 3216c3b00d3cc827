"""Keeps OpenMP's thread binding from putting a whole run on one core.

Told to bind, a runtime pins the thread that loads it to the first of its places, and likewise every
other thread that first calls it. New threads and processes inherit that. It suits one team of
threads, and pyuq runs many blocks side by side. So pyuq loads its own runtime unbound, and undoes
the pinning of any runtime that another library has loaded.
"""

import ctypes
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

BINDING_VARIABLES = ("OMP_PROC_BIND", "OMP_PLACES", "GOMP_CPU_AFFINITY", "KMP_AFFINITY")
_RUNTIME = re.compile(r"/.*/lib[gi]?omp5?[-.][^/\n]*$", re.MULTILINE)
_PAUSE_SOFT = 1


def binding() -> dict[str, str]:
    """What the environment asks of OpenMP."""
    return {name: os.environ[name] for name in BINDING_VARIABLES if name in os.environ}


@contextmanager
def unbound() -> Iterator[None]:
    """A runtime that is loaded inside binds nothing, and nor does it start by pinning."""
    hidden = binding()
    for name in hidden:
        del os.environ[name]
    try:
        yield
    finally:
        os.environ.update(hidden)


def _runtimes() -> Iterator[ctypes.CDLL]:
    """Those that this process has loaded. Each wheel may bring its own."""
    with suppress(OSError):
        for path in set(_RUNTIME.findall(Path("/proc/self/maps").read_text(errors="replace"))):
            with suppress(OSError):
                yield ctypes.CDLL(path, os.RTLD_NOLOAD)


def _places(runtime: ctypes.CDLL) -> list[set[int]]:
    places = []
    for place in range(runtime.omp_get_num_places()):
        cores = (ctypes.c_int * runtime.omp_get_place_num_procs(place))()
        runtime.omp_get_place_proc_ids(place, cores)
        places.append(set(cores))
    return places


def allowed_cores() -> set[int]:
    """The cores that this thread may run on, from now on with any pinning by OpenMP undone."""
    if not hasattr(os, "sched_getaffinity"):
        return set(range(os.cpu_count() or 1))
    cores = os.sched_getaffinity(0)
    for runtime in _runtimes() if binding() else ():
        with suppress(AttributeError):  # A runtime from before OpenMP 4.5 cannot list its places.
            if places := _places(runtime):
                # The places were made from the cores that the process was allotted.
                cores = cores.union(*places) if cores in places else cores
                runtime.omp_get_place_num()  # It pins a thread once, so have that done now.
                os.sched_setaffinity(0, cores)
    return cores


def _release_threads() -> None:
    """A forked child would wait for ever for the team of its parent's thread."""
    for runtime in _runtimes():
        with suppress(AttributeError):
            if "gomp" in Path(runtime._name).name:  # The others look after a fork themselves.
                runtime.omp_pause_resource_all(_PAUSE_SOFT)


os.register_at_fork(before=_release_threads)
