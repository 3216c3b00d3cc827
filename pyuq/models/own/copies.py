"""The files that each sample's folder starts with."""

import os
import shutil
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pyuq.interface.arguments import did_you_mean
from pyuq.interface.places import at
from pyuq.models.own import templates


def _walk(path: Path, name: Path) -> Iterator[tuple[Path, Path]]:
    """Each file's name in the copy, and the file. Links are followed, as a copy follows them."""
    if not path.is_dir():
        yield name, path
    else:
        for inner in sorted(path.iterdir()):
            yield from _walk(inner, name / inner.name)


def _copy(source: Any, target: Any) -> None:
    """The copy can be written to, even if the original is read-only."""
    shutil.copy(source, target)
    Path(target).chmod(Path(target).stat().st_mode | stat.S_IWUSR)


class Copies:
    """A folder whose name ends in "/." gives its contents. Those can be reached by its name too."""

    def __init__(self, files: Any, base: Path, folder: Path) -> None:
        self.paths: list[Path] = []
        self._names: list[Path] = []  # in the sample's folder
        self._owners: dict[Path, int] = {}  # the entry of `files` that each copy comes from
        self._sources: dict[Path, Path] = {}
        for index, given in enumerate([files] if isinstance(files, str | os.PathLike) else files):
            with at(index):
                self._add(index, given, base, folder)

    def _add(self, index: int, given: Any, base: Path, folder: Path) -> None:
        named = base / Path(given).expanduser()
        path = named.resolve()
        if not path.exists():
            close = did_you_mean(path.name, (one.name for one in path.parent.glob("*")))
            hint = f"; {close}" if close else ""
            raise ValueError(f"files lists {str(path)!r}, which does not exist{hint}")
        if folder.is_relative_to(path):
            raise ValueError(f"folder lies in {str(path)!r}, which would be copied into itself")
        # A link keeps its own name.
        name = Path("" if os.fspath(given).endswith("/.") else Path(os.path.normpath(named)).name)
        for inner, source in _walk(path, name):
            self._owners[inner], self._sources[inner] = index, source
        self.paths.append(path)
        self._names.append(name)

    def _links(self) -> list[str]:
        taken = {name.parts[0] for name in self._sources}
        pairs = zip(self.paths, self._names, strict=True)
        return [path.name for path, name in pairs if not name.parts and path.name not in taken]

    def is_filled(self, word: str) -> bool:
        """Whether a template makes this file."""
        return bool(self._source(word + templates.ENDING))

    def source(self, word: str) -> Path | None:
        """The user's file that this one in a sample's folder is made from."""
        return self._source(word + templates.ENDING) or self._source(word)

    def _source(self, word: str) -> Path | None:
        parts = Path(word).parts
        return self._sources.get(Path(*parts[bool(parts) and parts[0] in self._links() :]))

    @property
    def decks(self) -> dict[Path, Path]:
        return {name: x for name, x in self._sources.items() if name.suffix == templates.ENDING}

    @property
    def others(self) -> dict[Path, Path]:
        return {name: x for name, x in self._sources.items() if name.suffix != templates.ENDING}

    @property
    def sources(self) -> list[Path]:
        """All the user's files that are copied."""
        return [*self.decks.values(), *self.others.values()]

    def placeholders(self, values: templates.Values) -> Iterator[templates.Placeholder]:
        for name, source in self.decks.items():
            with at(self._owners[name]):
                yield from templates.template_placeholders(source, values)

    def fill(self, folder: Path, values: templates.Values) -> None:
        for path, name in zip(self.paths, self._names, strict=True):
            if path.is_dir():
                shutil.copytree(path, folder / name, copy_function=_copy, dirs_exist_ok=True)
                for inner, _, _ in os.walk(folder / name):
                    Path(inner).chmod(Path(inner).stat().st_mode | stat.S_IRWXU)
            else:
                _copy(path, folder / name)
        for template in list(folder.rglob(f"*?{templates.ENDING}")):
            templates.fill_template(template, values)
        for link in self._links():
            if not (folder / link).exists():
                (folder / link).symlink_to(".")
