"""A digest of a solver's code and of the values that it refers to.

An equal digest shows that the solver is unchanged only if the digest is complete. It is not if the
solver depends on anything that cannot be compared, such as a file that it reads, a compiled library
or a server. A digest may also change although the outputs have not. Both cost only a check.
"""

import dis
import re
import site
import sys
import sysconfig
from collections.abc import Iterator
from functools import cached_property, partial
from hashlib import file_digest, sha256
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.metadata import version
from pathlib import Path
from types import CodeType, FunctionType, GetSetDescriptorType, MappingProxyType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from pyuq.models.protocol import Model, Unseen

_MOST_PARTS = 500_000
_INSTALLED = (*site.getsitepackages(), site.getusersitepackages(), sysconfig.get_path("stdlib"))
# Libraries whose results depend only on their arguments and version, except through `_READS`
_SELF_CONTAINED = re.compile(
    r"_?(pyuq|numpy|scipy|pandas|xarray|abc|array|bisect|builtins|c?math|collections|copy|copyreg"
    r"|dataclasses|decimal|enum|fractions|functools|heapq|itertools|json|numbers|operator|pathlib"
    r"|re|reprlib|statistics|thread|time|types|typing|warnings|__future__)"
)
# Names of functions that read files, or that run code which is given as text
_READS = re.compile(
    r"(open|load|read)(_\w+)?|loadtxt|loadmat|mmread|genfromtxt|from(file|regex)|memmap|netcdf_file"
    r"|ExcelFile|HDFStore|exists|is_file|is_dir|stat|r?glob|iterdir|eval|exec|globals|__import__"
)
# Attributes of classes and modules that Python adds, some of them only on first use
_BOOKKEEPING = re.compile(
    r"_abc_impl|__(annotations|builtins|cached|dataclass_\w+|doc|file|firstlineno|loader|module"
    r"|name|package|path|slotnames|spec|warningregistry)__"
)


class Digest(NamedTuple):
    value: str
    unseen: str | None  # something that the solver depends on and the digest does not cover
    is_users: bool  # False for a built-in solver, whose digest changes only with the release


def _library(module: str | None) -> str | None:
    """The installed package that has this module, or None if the module is the user's own."""
    package = (module or "").partition(".")[0]
    if package not in sys.modules or package == "__main__":
        return None
    file = vars(sys.modules[package]).get("__file__")
    installed = file.startswith(_INSTALLED) if file else package in sys.stdlib_module_names
    return package if installed or package == "pyuq" else None


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _instructions(inner)


def _attributes(owner: type | ModuleType) -> dict[str, Any]:
    return {name: one for name, one in vars(owner).items() if not _BOOKKEEPING.fullmatch(name)}


def _files(path: Path) -> list[Any]:
    """The names and contents of a file or a folder. Links are followed, as a copy follows them."""
    if path.is_dir():
        return [(inner.name, _files(inner)) for inner in sorted(path.iterdir())]
    with path.open("rb") as file:
        return [file_digest(file, sha256).digest()]


class _Walk:
    def __init__(self) -> None:
        self.unseen: list[str] = []
        self.is_users = False  # whether any code was not a library's
        self._seen: dict[int, tuple[Any, bytes]] = {}  # Holding the value keeps its id unique.

    def digest(self, value: Any) -> bytes:
        kind = type(value)
        if value is None or value is ... or kind in (bool, int, float, complex, str):
            return sha256(ascii(value).encode()).digest()
        if id(value) not in self._seen:
            self._seen[id(value)] = value, f"cycle {len(self._seen)}".encode()
            digest = sha256(kind.__name__.encode())
            try:
                if len(self._seen) > _MOST_PARTS:
                    raise OverflowError
                parts = self._parts(value)
                digest.update(
                    parts if isinstance(parts, bytes) else b"".join(map(self.digest, parts))
                )
            except Exception:  # An object's own methods may raise anything.
                self.unseen.append(f"an object of the type {kind.__name__}")
            self._seen[id(value)] = value, digest.digest()
        return self._seen[id(value)][1]

    def _parts(self, value: Any) -> Any:
        """Bytes that stand for `value`, or else the values that do."""
        kind = type(value)
        if kind in (bytes, bytearray):
            return bytes(value)
        if kind in (list, tuple):
            return value
        if kind in (dict, MappingProxyType):
            return [part for item in list(value.items()) for part in item]
        if kind in (set, frozenset):
            return b"".join(sorted(map(self.digest, value)))
        if kind is np.ndarray:
            data = value.tolist() if value.dtype.hasobject else sha256(value.tobytes()).digest()
            return str(value.dtype), value.shape, data
        if value is np.random.mtrand._rand:  # Every SciPy distribution refers to it.
            return b""
        match value:
            case Unseen():
                self.unseen.append(value.what)
                return b""
            case CodeType():
                arguments = value.co_argcount, value.co_varnames, value.co_freevars
                code = value.co_code, value.co_exceptiontable
                return *code, value.co_consts, value.co_names, *arguments
            case FunctionType():
                return list(self._of_function(value))
            case ModuleType():
                return self._in_library(value.__name__, "") or [_attributes(value)]
            case type():
                if named := self._in_library(value.__module__, value.__qualname__):
                    return named
                return value.__name__, value.__bases__, _attributes(value)
            case property():
                return value.fget, value.fset
            case cached_property():
                return [value.func]
            case staticmethod() | classmethod():
                return [value.__func__]
            case partial():
                return value.func, value.args, value.keywords
            case GetSetDescriptorType():
                return [value.__name__]
            case np.ufunc():
                for module in ("numpy", "scipy.special"):
                    if getattr(sys.modules.get(module), name := value.__name__, None) is value:
                        return self._in_library(module, name)
                raise TypeError
        return self._of_object(value)

    def _in_library(self, module: str | None, name: str) -> list[Any]:
        """What stands for a member of an installed package. It is empty for a user's own."""
        if not (package := _library(module)):
            self.is_users = True
            file = getattr(sys.modules.get(module or ""), "__file__", None) or ""
            if file.endswith(tuple(EXTENSION_SUFFIXES)):
                self.unseen.append(f"the compiled module {module}")
            return []
        if not _SELF_CONTAINED.fullmatch(package):
            self.unseen.append(f"the module {package}")
        self._note_reading(name)
        return [module, name, str(vars(sys.modules[package]).get("__version__"))]

    def _note_reading(self, name: str) -> None:
        if _READS.fullmatch(name):
            self.unseen.append(f"whatever it reads with {name}")

    def _of_function(self, function: FunctionType) -> Iterator[Any]:
        # A library's function may be a wrapper around the user's, and have taken its name.
        yield function.__defaults__, function.__kwdefaults__, vars(function)
        for cell in function.__closure__ or ():
            try:
                yield cell.cell_contents
            except ValueError:  # The variable has no value yet.
                continue
        if named := self._in_library(function.__globals__.get("__name__"), function.__name__):
            yield named, function.__code__.co_qualname
            return
        yield function.__code__
        for instruction in _instructions(function.__code__):
            name = instruction.argval
            if instruction.opname == "IMPORT_NAME":
                if not _SELF_CONTAINED.fullmatch(name.partition(".")[0]):
                    self.unseen.append(f"the module {name}")
            elif instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME") and (
                name in function.__globals__
            ):
                yield function.__globals__[name]
            elif instruction.opcode in dis.hasname:
                self._note_reading(name)

    def _of_object(self, value: Any) -> list[Any]:
        """Its state, as pickle would save it."""
        kind, package = type(value), _library(type(value).__module__)
        if package and not _SELF_CONTAINED.fullmatch(package):
            return [kind, getattr(value, "__wrapped__", None)]
        # A user's class may leave attributes out of its pickle, or have none.
        parts = [kind, None if package else object.__getstate__(value)]
        try:
            reduced = value.__reduce_ex__(4)
        except Exception:
            self.unseen.append(f"an object of the type {kind.__name__}")
            return parts
        if not isinstance(reduced, str):
            return [*parts, *reduced[:3], *(list(items or ()) for items in reduced[3:5])]
        # It is pickled by name: a compiled function, or a wrapper such as functools.cache.
        named = self._in_library(getattr(value, "__module__", None), reduced)
        wrapped = getattr(value, "__wrapped__", None)
        if not (named or wrapped):
            self.unseen.append(f"the compiled function {reduced}")
        return [*parts, named, wrapped]


def solver_digest(model: Model) -> Digest:
    """Of `model.solvers()`, in which a path stands for its contents."""
    walk, digest = _Walk(), sha256(version("pyuq").encode())
    for solver in model.solvers():
        if isinstance(solver, Path):
            try:
                solver = solver.name, _files(solver)
            except OSError:
                solver = Unseen(f"the file {solver}")
        digest.update(walk.digest(solver))
    unseen = next(iter(walk.unseen), None)
    return Digest(digest.hexdigest(), unseen, walk.is_users or bool(unseen))
