"""The four things that a study makes, and the evidence that they are made from."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, Literal

from pydantic import Field

from pyuq.workflow import paths
from pyuq.workflow.declarations import Positive, Problem, Strict
from pyuq.workflow.findings import Finding
from pyuq.workflow.records import Record, read_record
from pyuq.workflow.resources import Workload

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pyuq.models.protocol import Model
    from pyuq.workflow.runner import Runner
else:
    Figure = object  # Only a job that draws imports matplotlib.


@dataclass(frozen=True)
class Needs:
    """Cases whose rates are read, cases whose runs are read, and experiments."""

    rates: Sequence[str] = ()
    runs: Sequence[str] = ()
    experiments: Mapping[str, type["Experiment"]] = field(default_factory=dict)
    methods: Sequence[str] = ()  # of the runs; by default all that each case has
    scalar: bool = False  # whether the runs' output must be one number
    # What it reads of each run: the "mean" of a model's whole output, "all" the statistics that the
    # case asks for, or the one of an output and a target. Either of those may be left open.
    statistic: Literal["mean", "all"] | tuple[str | None, str | None] = "mean"


class Evidence(Strict):
    """The files that a product needs, and what it may know of their cases."""

    folder: str
    files: list[str]
    labels: dict[str, str]
    problems: dict[str, Record]  # as data, since most products need no model
    screened: dict[str, str] = {}  # the output, for a case that has screened one of several

    def _read(self, file: str) -> Record:
        return read_record(Path(self.folder, file))

    def model(self, case: str) -> "Model":
        return Problem(**self.problems[case]).build()

    def rates_label(self, case: str) -> str:
        output = self.screened.get(case)
        return f"{self.labels[case]} ({output})" if output else self.labels[case]

    def rates(self, case: str) -> Record:
        return self._read(paths.rates(case))

    def experiment(self, name: str) -> Record:
        return self._read(paths.experiment(name))

    def runs(self, case: str, method: str | None = None) -> list[Record]:
        """Loosest tolerance first. One with "predicted" true was out of reach, and was not run."""
        found = [self._read(file) for file in self.files if file.startswith(f"runs/{case}/")]
        found = [run for run in found if method in (None, run["method"])]
        return sorted(found, key=lambda run: -run["requested_rmse"])

    def finished(self, case: str, method: str) -> list[Record]:
        return [run for run in self.runs(case, method) if not run["predicted"]]

    def converged(self, case: str, method: str) -> list[Record]:
        """Only a run that met its tolerance is evidence for a claim."""
        return [run for run in self.finished(case, method) if run["converged"]]


class Product(Strict):
    def needs(self) -> Needs:
        """What must be computed first."""
        return Needs()


class Experiment(Product):
    """A computation that is neither a screening nor an adaptive run."""

    @abstractmethod
    def compute(self, seed: int, runner: "Runner", evidence: Evidence) -> Record: ...

    @abstractmethod
    def workload(self) -> Workload:
        """It is `distributed` if `runner` takes most of the samples."""


class OfExperiment(Product):
    """Made from one experiment, whose class is `reads`."""

    reads: ClassVar[type[Experiment]]
    experiment: str

    def needs(self) -> Needs:
        return Needs(experiments={self.experiment: self.reads})

    def record(self, evidence: Evidence) -> Record:
        return evidence.experiment(self.experiment)


class OfExperiments(Product):
    """Made from several, whose class is `reads`: a list of their names, or their names by label."""

    reads: ClassVar[type[Experiment]]
    experiments: list[str] | dict[str, str] = Field(min_length=1)

    def _labelled(self) -> dict[str, str]:
        names = self.experiments
        return names if isinstance(names, dict) else {name: name for name in names}

    def needs(self) -> Needs:
        return Needs(experiments=dict.fromkeys(self._labelled().values(), self.reads))

    def records(self, evidence: Evidence) -> dict[str, Record]:
        """By label."""
        return {label: evidence.experiment(name) for label, name in self._labelled().items()}

    def gathered(self, evidence: Evidence) -> list[Record]:
        """The "rows" of all the records, each under its problem's label."""
        records = self.records(evidence)
        return [{"problem": name, **row} for name in records for row in records[name]["rows"]]


class FigureKind(Product):
    caption: str

    @abstractmethod
    def draw(self, evidence: Evidence) -> Figure: ...


class TableKind(Product):
    caption: str

    @abstractmethod
    def rows(self, evidence: Evidence) -> list[Record]: ...


class GatheredTable(OfExperiments, TableKind):
    def rows(self, evidence: Evidence) -> list[Record]:
        return self.gathered(evidence)


class ClaimKind(Product):
    claim: str
    source: str
    relation: Literal["about", "at most", "at least"] = "about"
    published: float = Field(allow_inf_nan=False)
    margin: Positive = 0.2
    note: str = ""
    own: bool = False  # whether the study expects this, and its source does not say so
    figure: str | None = None  # that it stands beside; by default one that shows its evidence

    @property
    def timed(self) -> bool:
        """Whether its verdict depends on the machine's load."""
        return False

    @abstractmethod
    def measure(self, evidence: Evidence) -> Finding: ...

    def verdict(self, finding: Finding) -> str:
        """A NaN fails every comparison, and so is not resolved."""
        low = -math.inf if self.relation == "at most" else self.published - self.margin
        high = math.inf if self.relation == "at least" else self.published + self.margin
        if finding.low > high or finding.high < low:
            return "differs"
        within = low <= finding.low and finding.high <= high
        sharp = finding.high - finding.low <= 2 * self.margin
        if within or (sharp and low <= finding.value <= high):
            return "reproduced"
        return "not resolved at this preset"
