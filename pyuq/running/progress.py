"""A progress bar on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Report = Callable[[float, float, int], None]  # work done, work planned, finest level


@contextmanager
def progress_bar(label: str, shown: bool) -> Iterator[Report]:
    if not shown:
        yield lambda done, planned, level: None
        return
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    columns = (*Progress.get_default_columns(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, planned, level: bar.update(
            task, completed=done, total=planned, description=f"{label} to level {level}"
        )
