"""Claims and tables that an experiment works out for itself, and keeps in its record."""

from typing import Any, Literal

from pyuq.interface.arguments import suggest
from pyuq.workflow.findings import Finding
from pyuq.workflow.products import ClaimKind, Evidence, Experiment, OfExperiment, TableKind
from pyuq.workflow.records import Record


class Measuring(Experiment):
    """Its record may have "findings" and "tables", each by name."""


class _OfMeasuring(OfExperiment):
    reads = Measuring

    def _entry(self, evidence: Evidence, section: str, name: str) -> Any:
        entries = self.record(evidence).get(section, {})
        if name not in entries:
            raise ValueError(
                f"the {section} of {self.experiment} have no {name!r}; {suggest(name, entries)}"
            )
        return entries[name]


class MeasuredClaim(_OfMeasuring, ClaimKind):
    kind: Literal["measured"]
    quantity: str

    def measure(self, evidence: Evidence) -> Finding:
        return Finding(*self._entry(evidence, "findings", self.quantity))


class MeasuredTable(_OfMeasuring, TableKind):
    kind: Literal["measured"]
    shows: str

    def rows(self, evidence: Evidence) -> list[Record]:
        return list(self._entry(evidence, "tables", self.shows))
