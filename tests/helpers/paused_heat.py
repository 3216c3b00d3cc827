"""A run that lasts until it is signalled, however fast the machine is."""

import os
import time

from pyuq.models import StochasticHeat


class PausedHeat(StochasticHeat):
    def solve(self, levels, draws):
        time.sleep(float(os.environ.get("PAUSE", "0")))
        return super().solve(levels, draws)


model = PausedHeat("mode", "nearest")
