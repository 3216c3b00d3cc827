"""Runs Snakemake behind a progress bar, with its own output in a log."""

import re
import signal
import subprocess
import sys
from collections import deque
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from pyuq.running.progress import progress_bar

LOG = Path("results", "logs", "snakemake.log")
_SHOWN = 25  # lines, from the log's end and from each failed job's
_STEPS = re.compile(r"(\d+) of (\d+) steps")
_FAILED_LOG = re.compile(r"log: ([^\s,]+).*check log file")


def run_quietly(command: list[str], folder: Path) -> int:
    """Returns its exit status. What it prints on standard output, as for a dry run, is shown."""
    (log := folder / LOG).parent.mkdir(parents=True, exist_ok=True)
    last: deque[str] = deque(maxlen=_SHOWN)
    failed: list[str] = []
    # It gets its own Ctrl-C from the terminal, and is left to end its jobs in order.
    signal.signal(signal.SIGINT, lambda *_: None)
    options: dict[str, Any] = {"stderr": subprocess.PIPE, "text": True, "errors": "replace"}
    with (
        log.open("a", buffering=1, encoding="utf-8") as file,
        subprocess.Popen(command, **options) as child,
        ExitStack() as showing,
    ):
        signal.signal(signal.SIGTERM, lambda number, _: child.send_signal(number))
        assert child.stderr
        report = None
        for line in child.stderr:
            file.write(line)
            last.append(line)
            failed += _FAILED_LOG.findall(line)
            if line.startswith("Execute ") and report is None:
                report = showing.enter_context(progress_bar("jobs", sys.stderr.isatty()))
            if report and (steps := _STEPS.match(line)):
                report(int(steps[1]), int(steps[2]), f"{steps[1]} of {steps[2]} jobs")
                if steps[1] == steps[2]:  # The verdicts come next.
                    showing.close()
            if line.startswith("Nothing to be done"):
                page = folder / "results" / "index.html"
                print("Everything is up to date" + f": see {page.absolute()}" * page.exists())
    if child.returncode:
        sys.stderr.writelines(last)
        for path in (folder / name for name in dict.fromkeys(failed)):
            if path.is_file():
                lines = path.read_text(errors="replace").splitlines(keepends=True)
                sys.stderr.writelines([f"\n{path} ends:\n", *lines[-_SHOWN:]])
        print(f"\nThe workflow failed. Snakemake's whole output is in {log}", file=sys.stderr)
    return child.returncode if child.returncode >= 0 else 128 - child.returncode
