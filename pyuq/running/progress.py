"""A progress bar on a terminal or in a notebook's cell, and the clock for lines in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from html import escape

from pyuq.interface.arguments import seconds_from
from pyuq.system.notebook import in_notebook

Report = Callable[[float, float, str], None]  # work done, work planned, and what is being done
_REDRAW_SECONDS = 0.2
_FIRST_LINE, _LONGEST_SILENCE = 10.0, 600.0  # seconds
_MOST_COST = 0.02  # the share of a run's time that a `Reminder`'s task may take


def goes_to_a_log() -> bool:
    """Whether standard error is a file or a pipe, which cannot show a bar."""
    return bool(sys.stderr) and not (in_notebook() or sys.stderr.isatty())


class Reminder:
    """Does a task now and then. `gap` gives the seconds until the next time from those so far."""

    def __init__(self, task: Callable[[], None], gap: Callable[[float], float]) -> None:
        self._task, self._gap, self._started = task, gap, time.monotonic()
        self._due = self._started + gap(0.0)
        self.has_run = False

    def tick(self) -> None:
        if (now := time.monotonic()) > self._due:
            self._task()
            cost = time.monotonic() - now
            self._due = now + max(self._gap(now - self._started), cost / _MOST_COST)
            self.has_run = True


def gap_between_lines(seconds: float, longest: float = _LONGEST_SILENCE) -> float:
    """A quarter of the time so far, so that a long run's log stays short."""
    return seconds_from("PYUQ_PROGRESS_SECONDS", min(max(seconds / 4, _FIRST_LINE), longest))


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
