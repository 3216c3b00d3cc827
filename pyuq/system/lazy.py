"""Lets a package list its public names once, as imports for type checkers."""

import re
from pathlib import Path


def homes(file: str) -> dict[str, str]:
    """The module of each name that `file` imports as itself."""
    imports = re.findall(r"^ +from (\S+) import (\w+) as \2$", Path(file).read_text("utf-8"), re.M)
    return {name: module for module, name in imports}
