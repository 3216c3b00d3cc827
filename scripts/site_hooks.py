"""What MkDocs needs beyond docs/: the README, linked files, a reference, and formulas."""

import html
import inspect
import json
import posixpath
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from griffe import Extension, Function
from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files

import pyuq
from pyuq.models.protocol import Model

ROOT = Path(__file__).parents[1]
PAGES = {"README.md": "index.md", "CHANGELOG.md": "changelog.md"}
LINK = re.compile(r"\]\((?!https?:)([^)#\s]+)")
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def _origin(page: str) -> str:
    return next((file for file, own in PAGES.items() if own == page), f"docs/{page}")


def _linked(page: str, link: str) -> str:
    """The file that a link names, from the repository's root."""
    return posixpath.normpath(posixpath.join(posixpath.dirname(_origin(page)), link))


def _place(file: str) -> str:
    """Where that is in the site."""
    if file.startswith("docs/"):
        return file.removeprefix("docs/")
    return PAGES.get(file, f"source/{file}.md")


def _reference() -> Iterator[str]:
    yield "# Functions and classes\n\n[Interface](interface.md) has all of this in a few tables."
    for module in (pyuq, pyuq.equations, pyuq.inputs, pyuq.models):
        yield f"## {module.__name__}"
        for name in sorted(module.__all__, key=lambda name: (name[0].isupper(), name)):
            if inspect.ismodule(thing := getattr(module, name)):
                continue
            methods = _methods(thing)
            options = {"members": methods or False, "inherited_members": bool(methods)}
            yield f"::: {thing.__module__}.{name}\n    options: {options}"


def _methods(thing: Any) -> list[str]:
    """Those that are public. Most of a model's are for the estimators."""
    names = [name for name, _ in inspect.getmembers(thing, inspect.isfunction) if name[0] != "_"]
    if isinstance(thing, type) and issubclass(thing, Model):
        names = [name for name in names if name.startswith(("exact_", "simulate", "trajectories"))]
    return names


class ShortAnnotations(Extension):
    """Leaves out those that import has spelled out at length, as it does `ArrayLike`."""

    def on_function_instance(self, *, func: Function, **_: Any) -> None:
        for parameter in func.parameters:
            if len(str(parameter.annotation)) > 60:
                parameter.annotation = None


def on_files(files: Files, config: Any) -> Files:
    texts = {page: (ROOT / file).read_text() for file, page in PAGES.items()}
    linking = texts | {file.src_uri: file.content_string for file in files.documentation_pages()}
    for page, text in linking.items():
        for file in (_linked(page, link) for link in LINK.findall(text)):
            if _place(file).startswith("source/"):
                language = {".py": "python", ".yaml": "yaml"}.get(Path(file).suffix, "text")
                texts[_place(file)] = f"# {file}\n\n````{language}\n{(ROOT / file).read_text()}````"
    for page, text in (texts | {"reference.md": "\n\n".join(_reference())}).items():
        files.append(File.generated(config, page, content=text))
    return files


def on_post_build(config: Any) -> None:
    """A page that is opened from a folder may not load its search worker from a file.

    The theme would fetch a way round that. This script holds the worker's source instead.
    """
    site = Path(config["site_dir"])
    (worker,) = site.glob("assets/javascripts/workers/search.*.js")
    address = f"URL.createObjectURL(new Blob([{json.dumps(worker.read_text())}]))"
    script = f"Worker = class extends Worker {{ constructor() {{ super({address}) }} }}"
    (site / config["extra"]["polyfills"][0]).write_text(script)


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    own = page.file.src_uri
    if own.startswith("source/"):
        return markdown
    folder = posixpath.dirname(own) or "."
    return LINK.sub(
        lambda m: "](" + posixpath.relpath(_place(_linked(own, m[1])), folder), markdown
    )


def on_page_content(content: str, **_: Any) -> str:
    """Browsers typeset MathML themselves, so formulas need no script and no network."""
    # GitHub needs a bar to be escaped in a table's code, and Python-Markdown keeps the backslash.
    content = re.sub("<td>.*?</td>", lambda cell: cell[0].replace("\\|", "|"), content)
    displays = {"span": "inline", "div": "block"}
    return FORMULA.sub(lambda m: convert(html.unescape(m[2]), display=displays[m[1]]), content)
