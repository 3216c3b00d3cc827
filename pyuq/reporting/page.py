"""Writes a report's file. The page holds its figures and downloads, and runs no script."""

import re
from base64 import b64encode
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

from jinja2 import Environment, StrictUndefined

from pyuq.plots.style import as_svg
from pyuq.reporting import sections
from pyuq.reporting.blocks import Heading, Picture
from pyuq.reporting.methods import verdict
from pyuq.reporting.run import Run
from pyuq.reporting.tables import Alarm, Grid, Number
from pyuq.system.files import PathLike, check_writable, write_whole

PAGES, TABLES = (".html", ".htm"), (".csv", ".tex")


def write_report(path: PathLike, runs: Sequence[Run], title: str | None) -> None:
    """The first run is the report's subject. A second is a sensitivity run of the same model."""
    ending = Path(path).suffix.lower()
    if ending not in (*PAGES, *TABLES):
        raise ValueError(
            f"a report's name must end in .html, or for a table .csv or .tex, not {str(path)!r}"
        )
    if not (title is None or (isinstance(title, str) and title.strip())):
        raise ValueError(f"title must be some text, not {title!r}")
    if ending in TABLES and (title or len(runs) > 1):
        raise ValueError(
            f"a {ending} file holds one result's table alone: leave out title and sensitivity, or "
            "name the file .html"
        )
    check_writable("the report", path)
    if ending in PAGES:
        text = _page(runs, title)
    else:
        table = sections.main_table(runs[0])
        text = table.as_csv() if ending == ".csv" else table.as_latex()
    write_whole(path, _encoded(text))


def _encoded(text: str) -> bytes:
    """A name that came from a file's name may hold bytes that are not UTF-8."""
    return text.encode(errors="replace")


def _address(content: bytes | str, kind: str) -> str:
    content = _encoded(content) if isinstance(content, str) else content
    return f"data:{kind};base64,{b64encode(content).decode()}"


def _page(runs: Sequence[Run], title: str | None) -> str:
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {
        "address": _address,
        "svg": as_svg,
        "slug": lambda text: "-".join(re.findall(r"[a-z0-9]+", text.lower())),
    }
    for kind in (Alarm, Grid, Number, Picture, Heading):
        environment.tests[kind.__name__] = lambda block, kind=kind: isinstance(block, kind)
    template = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    run = runs[0]
    subject = "Sensitivity" if run.indices else "Screening" if run.rates else "Statistics"
    subject = "Failure probability" if run.chance else subject
    warnings = [*run.warnings, *(f"Sensitivity: {x}" for one in runs[1:] for x in one.warnings)]
    return environment.from_string(template).render(
        title=title or f"{subject} of {run.name}",
        run=run,
        verdicts=list(map(verdict, runs)),
        warnings=warnings,
        sections=sections.sections(runs),
    )
