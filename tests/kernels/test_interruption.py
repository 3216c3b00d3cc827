import os
import signal
import threading
import time

import pytest

from pyuq.models import RectangleFlow, VanDerPol


@pytest.mark.parametrize(
    "call",
    [  # Each would take many minutes.
        lambda: RectangleFlow(final_time=1e4).simulate(3),
        lambda: VanDerPol().trajectories([22], every=1000),
    ],
    ids=["simulate", "trajectories"],
)
def test_ctrl_c_ends_a_long_solve_outside_any_estimator(call):
    import xarray  # noqa: F401  The signal must meet the solve, and not this import.

    timer = threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT))
    previous, started = signal.signal(signal.SIGINT, signal.default_int_handler), time.monotonic()
    try:
        timer.start()
        with pytest.raises(KeyboardInterrupt):
            call()
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)
    assert time.monotonic() - started < 30
