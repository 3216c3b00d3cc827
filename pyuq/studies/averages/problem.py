"""What the experiments on an oscillator share."""

from pyuq.models.oscillators.base import Oscillator
from pyuq.studies.measured import Measuring
from pyuq.workflow.declarations import Problem


class OscillatorProblem(Measuring, Problem):
    def oscillator(self, **changes: float | None) -> Oscillator:
        model = self.build(**changes)
        if not isinstance(model, Oscillator):
            raise ValueError("the model must be van-der-pol or lorenz")
        return model
