"""Products of experiments whose records are rows of one table."""

from pyuq.studies.products import Evidence, OfExperiments
from pyuq.studies.records import Record


class OfRows(OfExperiments):
    def rows(self, evidence: Evidence) -> list[Record]:
        records = self.records(evidence)
        return [{"problem": name, **row} for name in records for row in records[name]["rows"]]
