"""Compiles Fortran at run time, and keeps each library in a cache under a digest of its making.

A library is built in a folder of its own and then renamed into the cache, so that any number of
processes can share the cache. A lock only saves them from all building the same library.
"""

import atexit
import ctypes
import fcntl
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
import threading
import warnings
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

from pyuq.kernels.variants import VARIANT
from pyuq.system.files import write_whole

_FLAGS = [
    *("-O3", "-fPIC", "-shared", "-fopenmp-simd", "-frecursive", "-ffree-line-length-none"),
    # As in fkernels/meson.build, there is no -ffast-math.
    *("-fno-math-errno", "-fno-trapping-math", "-fno-semantic-interposition"),
    *("-finline-limit=2000", "-fno-tree-loop-distribute-patterns", "-w"),
    # These passes turn a formula's choices into branches, and its loop is then not vectorised.
    *("-fno-thread-jumps", "-fno-tree-pre", "-fno-tree-sink", "-fno-split-paths"),
    *{
        "avx2": ["-march=x86-64-v3"],
        "avx512": ["-march=x86-64-v4", "-mprefer-vector-width=512"],
    }.get(VARIANT, []),
]
_CHECKSUM = 32  # bytes of SHA-256 at the end of a cached library. A damaged one would crash.

_lock = threading.RLock()
_warned = threading.Event()
_loaded: dict[str, "Library"] = {}
os.register_at_fork(after_in_child=lambda: globals().update(_lock=threading.RLock()))


class Library(NamedTuple):
    code: ctypes.CDLL | None  # None if it could not be built
    digest: str  # of the source, the flags and the compiler


def fortran_source(name: str) -> str:
    """A file of fkernels/, from the installed package or else from the checkout."""
    installed = Path(__file__).parent / "sources"
    folder = installed if installed.is_dir() else Path(__file__).parents[2] / "fkernels"
    return (folder / name).read_text("utf-8")


def library(source: str) -> Library:
    """Without a working compiler this warns once in a process, and the library has no code."""
    if source not in _loaded:
        with _lock:
            if source not in _loaded:
                _loaded[source] = _found(source)
    return _loaded[source]


def _found(source: str) -> Library:
    try:
        command, version = _compiler()
        flags = [*_FLAGS, *shlex.split(os.environ.get("PYUQ_FFLAGS", ""))]
        making = [source, flags, version, platform.machine(), platform.libc_ver()]
        digest = sha256(repr(making).encode()).hexdigest()[:24]
        try:
            return Library(_cached(_folder(), digest, [command, *flags], source), digest)
        except OSError:  # The cache cannot be written, or programs cannot be run from it.
            return Library(_cached(_private_folder(), digest, [command, *flags], source), digest)
    except (OSError, RuntimeError) as error:
        if not _warned.is_set():
            _warned.set()
            warnings.warn(
                f"pyuq.equations cannot compile its kernels, because {error}. It uses NumPy "
                "instead, which gives the same results to rounding but is many times slower. "
                "Install gfortran 11 or later, or name it in the variable FC",
                RuntimeWarning,
                stacklevel=2,
            )
        return Library(None, "numpy-" + sha256(source.encode()).hexdigest()[:18])


def _compiler() -> tuple[str, str]:
    """Its path and its version. FC may name another maker's compiler, which is passed over."""
    for name in filter(None, (os.environ.get("FC"), "gfortran")):
        if not (path := shutil.which(name)):
            raise RuntimeError(f"the compiler {name} was not found")
        if "GNU Fortran" in (version := _version(path)):
            return path, version
    raise RuntimeError("gfortran does not run")


@cache
def _version(path: str) -> str:
    done = subprocess.run([path, "--version"], capture_output=True, stdin=subprocess.DEVNULL)
    return done.stdout.decode(errors="replace").partition("\n")[0]


def _folder() -> Path:
    if given := os.environ.get("PYUQ_CACHE"):
        return Path(given).expanduser().absolute()
    try:
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute() / "pyuq"
    except RuntimeError:  # The user has no home folder.
        return _private_folder()


def _private_folder() -> Path:
    folder = tempfile.mkdtemp(prefix="pyuq-kernels-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _is_whole(path: Path) -> bool:
    try:
        content = path.read_bytes()
    except OSError:
        return False
    return sha256(content[:-_CHECKSUM]).digest() == content[-_CHECKSUM:]


def _cached(folder: Path, digest: str, command: list[str], source: str) -> ctypes.CDLL:
    path = folder / f"{digest}.so"
    if not _is_whole(path):
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with (folder / f"{digest}.lock").open("ab") as lock:
            with suppress(OSError):  # Some file systems have no locks.
                fcntl.lockf(lock, fcntl.LOCK_EX)
            if not _is_whole(path):
                content = _compiled(command, source)
                write_whole(path.with_suffix(".f90"), source)
                write_whole(path, content + sha256(content).digest())
    return ctypes.CDLL(str(path))


def _compiled(command: list[str], source: str) -> bytes:
    with tempfile.TemporaryDirectory(prefix="pyuq-build-") as folder:
        Path(folder, "kernel.f90").write_text(source)
        done = subprocess.run(
            [*command, "kernel.f90", "-o", "kernel.so"],
            cwd=folder,
            capture_output=True,
            stdin=subprocess.DEVNULL,
        )
        if done.returncode:
            said = done.stderr.decode(errors="replace").strip()[-600:]
            raise RuntimeError(f"{command[0]} failed with status {done.returncode}: {said}")
        return Path(folder, "kernel.so").read_bytes()
