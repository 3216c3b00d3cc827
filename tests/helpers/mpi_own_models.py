"""A user's script, for the MPI tests, with each kind of model that a user can bring."""

from functools import partial

import numpy as np
import pytest
from scipy import stats
from servers import EXAMPLES, umbridge_server
from toys import Breaking

import pyuq
from pyuq.models.registry import build_model


def own_runs(port):
    def example(name, **parameters):
        return build_model(f"{EXAMPLES}/{name}", parameters)

    models = {
        "lambda": pyuq.FunctionModel(lambda k, x: np.exp(x / 2**k), inputs=[stats.norm()], work=1),
        "pairs": example("call_option.py:pairs"),
        "routine": example("call_option.py:routine"),
        "program": example("external_program.py:model"),
        "server": example("umbridge_model.py:projectile", port=port),
    }
    samples = {"program": [12, 4], "server": [40, 12]}
    return {
        name: partial(pyuq.mlmc, model, samples=samples.get(name, [10**5, 10**4]), seed=1)
        for name, model in models.items()
    }


def resume_own_runs(executor):
    """Each is broken off, goes on over the ranks, and is run alone too, beside the server."""
    with umbridge_server() as (_, port):
        for name, run in own_runs(port).items():
            with pytest.raises(ZeroDivisionError):
                run(checkpoint=f"{name}.nc", executor=Breaking(2))
            run(checkpoint=f"{name}.nc", executor=executor)
            run().save(f"{name}-alone.nc")


if __name__ == "__main__":
    with pyuq.mpi_executor(threads=1) as executor:
        if executor:
            resume_own_runs(executor)
