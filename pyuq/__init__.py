"""Statistics of time-dependent PDEs and SDEs with random inputs, to a stated accuracy.

The public interface is the names in this module, `pyuq.equations`, `pyuq.inputs` and `pyuq.models`.
Each is imported on first use, so that `import pyuq` is quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pyuq.system.lazy import lazy_names

if TYPE_CHECKING:
    from pyuq import equations as equations
    from pyuq import inputs as inputs
    from pyuq import models as models
    from pyuq.analysis.analyze import analyze as analyze
    from pyuq.estimators.cmlmc import cmlmc as cmlmc
    from pyuq.estimators.estimate import estimate as estimate
    from pyuq.estimators.mc import mc as mc
    from pyuq.estimators.mfmc import mfmc as mfmc
    from pyuq.estimators.mlblue import mlblue as mlblue
    from pyuq.estimators.mlmc import mlmc as mlmc
    from pyuq.estimators.mlqmc import mlqmc as mlqmc
    from pyuq.estimators.probability import probability as probability
    from pyuq.estimators.qmc import qmc as qmc
    from pyuq.estimators.screen import screen as screen
    from pyuq.estimators.sensitivity import sensitivity as sensitivity
    from pyuq.fidelities.allocation import Allocation as Allocation
    from pyuq.fidelities.allocation import allocate as allocate
    from pyuq.interface.errors import Pending as Pending
    from pyuq.interface.errors import SampleError as SampleError
    from pyuq.interface.errors import StatisticsWarning as StatisticsWarning
    from pyuq.interface.target import CVaR as CVaR
    from pyuq.interface.target import Exceedance as Exceedance
    from pyuq.interface.target import Quantile as Quantile
    from pyuq.meshes.mesh import Mesh as Mesh
    from pyuq.models.check import Check as Check
    from pyuq.models.check import check as check
    from pyuq.models.difference import Difference as Difference
    from pyuq.models.functional import Functional as Functional
    from pyuq.models.own.bridge import UMBridgeModel as UMBridgeModel
    from pyuq.models.own.case import read_case as read_case
    from pyuq.models.own.function import FunctionModel as FunctionModel
    from pyuq.models.own.offline import OfflineModel as OfflineModel
    from pyuq.models.own.outputs import Output as Output
    from pyuq.models.own.pair import PairModel as PairModel
    from pyuq.models.own.program import ProgramModel as ProgramModel
    from pyuq.models.own.routine import LevelRoutine as LevelRoutine
    from pyuq.models.selected import Selected as Selected
    from pyuq.planning.advise import Advice as Advice
    from pyuq.planning.advise import advise as advise
    from pyuq.random.sobol import Sobol as Sobol
    from pyuq.results.distribution import Distribution as Distribution
    from pyuq.results.distribution import Statistic as Statistic
    from pyuq.results.estimate import Estimate as Estimate
    from pyuq.results.estimates import Estimates as Estimates
    from pyuq.results.loading import load as load
    from pyuq.results.probability import Probability as Probability
    from pyuq.results.screening import Screening as Screening
    from pyuq.results.sensitivity import Sensitivity as Sensitivity
    from pyuq.sampling.mpi import mpi_executor as mpi_executor
    from pyuq.sampling.replay import replay as replay
    from pyuq.series.average import time_average as time_average
    from pyuq.series.result import TimeAverage as TimeAverage
    from pyuq.stats.rates import Rates as Rates
    from pyuq.storing.export import samples as samples

__all__, _load = lazy_names(__name__, __file__)


def __getattr__(name: str) -> Any:
    if name in ("equations", "inputs", "models"):
        return import_module(f"pyuq.{name}")
    if name == "__version__":
        return import_module("importlib.metadata").version("pyuq")
    return _load(name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
