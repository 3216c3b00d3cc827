"""Why Sobol points fall short of 1/M on the variance of Gaussian data, with no solver."""

from typing import Literal

import numpy as np
from pydantic import Field

from pyuq.models import Burgers
from pyuq.random.normals import to_normals
from pyuq.random.sobol import Sobol
from pyuq.studies.measured import Measuring
from pyuq.studies.sobol.convergence import FIT_FROM, rms_slope
from pyuq.workflow.declarations import Samples
from pyuq.workflow.findings import trend
from pyuq.workflow.products import Evidence
from pyuq.workflow.records import Record
from pyuq.workflow.resources import Workload
from pyuq.workflow.runner import Runner

_TERMS = 9


def variance_errors(modes: np.ndarray, normals: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The L¹ error in the variance of Σ normalₖ modeₖ, from the first of each of `counts` rows."""
    terms = len(modes)
    excess = [np.cov(normals[:count, :terms].T, ddof=0) - np.eye(terms) for count in counts]
    return np.abs(np.einsum("mkl,kx,lx->mx", excess, modes, modes)).mean(axis=1)


class GaussianVariances(Measuring):
    """The Karhunen–Loève field at t = 0, cut after each term. One term is one normal height."""

    kind: Literal["gaussian-variances"]
    samples: Samples = Field(ge=4 * FIT_FROM, le=2**20)
    repeats: Samples

    def workload(self) -> Workload:
        return Workload(self.samples * self.repeats * _TERMS**2)

    def compute(self, seed: int, runner: Runner, evidence: Evidence) -> Record:
        model = Burgers("karhunen_loeve")
        modes = model._data.averages(np.eye(_TERMS), model._edges(1))
        powers = np.arange(FIT_FROM.bit_length() - 1, self.samples.bit_length())

        def errors(points: np.ndarray) -> np.ndarray:
            normals = to_normals(points, "box_muller")
            cuts = (modes[:terms] for terms in range(1, _TERMS + 1))
            return np.array([variance_errors(cut, normals, 2**powers) for cut in cuts])

        plain = errors(Sobol(_TERMS + 1, scramble=False).points(self.samples, 1))
        sets = (Sobol(_TERMS + 1, scramble="nested", seed=seed + k) for k in range(self.repeats))
        scrambled = np.stack([errors(one.points(self.samples)) for one in sets], axis=1)
        rows = [
            {"terms": index + 1}
            | trend(powers, one).cells("unscrambled_slope", 2)
            | rms_slope(2**powers, many).cells("scrambled_slope", 2)
            for index, (one, many) in enumerate(zip(plain, scrambled, strict=True))
        ]
        return {"tables": {"slopes": rows}}
