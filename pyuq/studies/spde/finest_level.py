"""How many levels a tolerance takes."""

from typing import Literal

from pyuq.studies.generic.claims import RunClaim
from pyuq.workflow.declarations import Positive
from pyuq.workflow.findings import UNKNOWN, Finding
from pyuq.workflow.products import Evidence


class FinestLevelClaim(RunClaim):
    """That of the run at one tolerance. It is one run's, and has no interval."""

    kind: Literal["finest-level"]
    tolerance: Positive

    def measure(self, evidence: Evidence) -> Finding:
        for run in evidence.converged(self.case, self.method):
            if run["requested_rmse"] == self.tolerance:
                return Finding.exact(run["finest_level"])
        return UNKNOWN
