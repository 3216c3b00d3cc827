"""A progress bar: on standard error, or in a notebook's cell."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from html import escape

from pyuq.system.notebook import in_notebook

Report = Callable[[float, float, str], None]  # work done, work planned, and what is being done
_REDRAW_SECONDS = 0.2


@contextmanager
def _in_cell(label: str) -> Iterator[Report]:
    """Plain HTML, since rich's bar would need a widget extension."""
    display, drawn = sys.modules["IPython"].display.display, time.monotonic()
    handle = display({"text/plain": label}, raw=True, display_id=True)

    def report(done: float, planned: float, text: str) -> None:
        nonlocal drawn
        if time.monotonic() > drawn + _REDRAW_SECONDS:
            drawn, share = time.monotonic(), min(done / (planned or 1), 1)
            html = f'<progress value="{share:.3f}"></progress> {escape(text)}'
            handle.update({"text/html": html, "text/plain": f"{text}: {share:.0%}"}, raw=True)

    try:
        yield report
    finally:
        handle.update({"text/html": "", "text/plain": ""}, raw=True)


@contextmanager
def progress_bar(label: str, shown: bool) -> Iterator[Report]:
    if not shown:
        yield lambda done, planned, text: None
    elif in_notebook():
        with _in_cell(label) as report:
            yield report
    else:
        from rich.console import Console
        from rich.progress import Progress, TimeElapsedColumn

        columns = (*Progress.get_default_columns(), TimeElapsedColumn())
        with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(label, total=None)
            yield lambda done, planned, text: bar.update(
                task, completed=done, total=planned, description=text
            )
