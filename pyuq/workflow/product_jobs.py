"""The jobs that make a study's figures, tables and claims."""

import json
from collections.abc import Iterator
from concurrent.futures import Executor
from pathlib import Path

from pyuq.system.files import write_whole
from pyuq.workflow.jobs import Job, Subclass
from pyuq.workflow.products import ClaimKind, Evidence, FigureKind, TableKind
from pyuq.workflow.tabulating import as_csv, as_html


class FigureJob(Job):
    figure: Subclass[FigureKind]
    heading: list[str]  # its paper, and then its number and its problem
    evidence: Evidence

    def perform(self, executor: Executor | None) -> Iterator[str]:
        from pyuq.plots.style import headed, save, styled_for

        for path in (Path(self.output), Path(self.output).with_suffix(".pdf")):
            with styled_for(path):
                figure = headed(self.figure.draw(self.evidence), self.heading)
            save(figure, path)
        yield f"wrote {self.output}"


class TableJob(Job):
    table: Subclass[TableKind]
    evidence: Evidence

    def perform(self, executor: Executor | None) -> Iterator[str]:
        text = as_csv(self.table.rows(self.evidence))
        write_whole(self.output, text)
        yield text


class ClaimsJob(Job):
    """One study's claims, as JSON for `SummaryJob` and as CSV beside it."""

    study: str
    preset: str
    claims: list[Subclass[ClaimKind]]
    evidence: Evidence

    def perform(self, executor: Executor | None) -> Iterator[str]:
        rows = []
        for claim in self.claims:
            finding = claim.measure(self.evidence)
            ours, low, high = finding.rounded()
            rows.append(
                {"study": self.study, "source": claim.source, "claim": claim.claim}
                | {"relation": claim.relation, "published": claim.published}
                | {"ours": ours, "low": low, "high": high}
                | {"margin": claim.margin, "verdict": claim.verdict(finding)}
                | {"preset": self.preset, "note": claim.note}
                | {"own": claim.own, "timed": claim.timed}
            )
        self.write({"claims": rows})
        write_whole(Path(self.output).with_suffix(".csv"), as_csv(rows))
        yield as_csv(rows)


class SummaryJob(Job):
    """Every study's claims in one table, as CSV and as a page for the report."""

    parts: list[str]

    def perform(self, executor: Executor | None) -> Iterator[str]:
        rows = [row for part in self.parts for row in json.loads(Path(part).read_text())["claims"]]
        write_whole(self.output, as_csv(rows))
        write_whole(Path(self.output).with_suffix(".html"), as_html("Published claims", rows))
        yield f"{len(rows)} claims"
