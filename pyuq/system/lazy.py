"""Lets a package list its public names once, as imports for type checkers."""

import re
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any


def lazy_names(package: str, file: str) -> tuple[list[str], Callable[[str], Any]]:
    """The names that `file` imports as themselves, and a `__getattr__` that imports each on use."""
    imports = re.findall(r"^ +from (\S+) import (\w+) as \2$", Path(file).read_text("utf-8"), re.M)
    homes = {name: module for module, name in imports}

    def load(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(homes[name]), name)

    return sorted(homes), load
