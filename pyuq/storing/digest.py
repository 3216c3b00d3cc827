"""A digest of a user's solver, which tells a store when it need not solve anything to trust it.

It may change though the outputs have not, which costs a check. It does not see installed packages,
compiled libraries, or files that a function reads.
"""

import site
import sysconfig
from collections.abc import Iterator, Mapping
from functools import partial
from hashlib import file_digest, sha256
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_MOST_PARTS = 100_000
_DEEPEST = 40
_INSTALLED = (
    *site.getsitepackages(),
    site.getusersitepackages(),
    sysconfig.get_path("stdlib"),
    "<frozen",
)


def _is_users(file: str | None) -> bool:
    return file is not None and not file.startswith(_INSTALLED)


def _names(code: CodeType) -> list[str]:
    inner = (name for one in code.co_consts if isinstance(one, CodeType) for name in _names(one))
    return sorted({*code.co_names, *inner})


def _of_function(function: FunctionType) -> Iterator[Any]:
    yield function.__defaults__, function.__kwdefaults__, vars(function).get("__wrapped__")
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:  # not yet bound
            continue
    if _is_users(function.__code__.co_filename):
        names = _names(function.__code__)
        yield function.__code__
        for value in (function.__globals__.get(name) for name in names):
            if isinstance(value, ModuleType) and _is_users(vars(value).get("__file__")):
                yield [vars(value).get(name) for name in names]
            yield value


def _inside(value: Any) -> Any:
    """Bytes that stand for `value`, or else the things that do."""
    match value:
        case None | int() | float() | complex() | str() | bytes() | range() | np.generic():
            return repr(value).encode()
        case np.ndarray():
            return value.tobytes() if value.dtype != object else value.tolist()
        case list() | tuple():
            return value
        case set() | frozenset():
            return sorted(repr(one) for one in value if isinstance(one, str | int | float))
        case dict():
            return [*value, *value.values()]
        case CodeType():
            return value.co_code, value.co_consts, value.co_names
        case FunctionType():
            return list(_of_function(value))
        case MethodType():
            return value.__func__, value.__self__
        case partial():
            return value.func, value.args, value.keywords
        case ModuleType():
            return value.__name__.encode()
        case type():
            members = [one for base in value.__mro__ for one in vars(base).values()]
            own = any(_is_users(m.__code__.co_filename) for m in members if type(m) is FunctionType)
            return members if own else value.__qualname__.encode()
        case property():
            return [value.fget]
    attributes = getattr(value, "__dict__", None)
    return type(value), dict(attributes) if isinstance(attributes, Mapping) else None


def _of_files(path: Path) -> Iterator[bytes]:
    for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
        try:
            with file.open("rb") as stream:
                yield file_digest(stream, sha256).digest()
        except OSError:
            continue


def solver_digest(solvers: list[Any]) -> str:
    """Of functions, with the values that they refer to, and of the listed paths' contents."""
    digest, seen = sha256(), dict[int, Any]()

    def add(value: Any, depth: int) -> None:
        if id(value) in seen or len(seen) > _MOST_PARTS or depth > _DEEPEST:
            return
        if isinstance(parts := _inside(value), bytes):
            digest.update(parts + b"|")
            return
        seen[id(value)] = value
        for part in list(parts):
            add(part, depth + 1)

    for solver in solvers:
        add(list(_of_files(solver)) if isinstance(solver, Path) else solver, 0)
    return digest.hexdigest()
