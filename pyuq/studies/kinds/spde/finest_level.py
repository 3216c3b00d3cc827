"""How many levels a tolerance takes."""

from typing import Literal

from pyuq.studies.declarations import Positive
from pyuq.studies.findings import UNKNOWN, Finding
from pyuq.studies.kinds.generic.claims import RunClaim
from pyuq.studies.products import Evidence


class FinestLevelClaim(RunClaim):
    """That of the run at one tolerance. It is one run's, and has no interval."""

    kind: Literal["finest-level"]
    tolerance: Positive

    def measure(self, evidence: Evidence) -> Finding:
        for run in evidence.converged(self.case, self.method):
            if run["requested_rmse"] == self.tolerance:
                return Finding.exact(run["finest_level"])
        return UNKNOWN
