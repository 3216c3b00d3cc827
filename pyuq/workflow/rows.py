"""Products of experiments whose records are rows of one table."""

from pyuq.workflow.products import Evidence, OfExperiments
from pyuq.workflow.records import Record


class OfRows(OfExperiments):
    def rows(self, evidence: Evidence) -> list[Record]:
        records = self.records(evidence)
        return [{"problem": name, **row} for name in records for row in records[name]["rows"]]
