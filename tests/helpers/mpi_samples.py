"""Runs samples that are each an MPI job. Given a number, it is that job, and sums the number."""

import os
import sys
import time
from pathlib import Path

if __name__ == "__main__" and sys.argv[1] != "run":
    from mpi4py import MPI

    world, started = MPI.COMM_WORLD, time.time()
    Path(sys.argv[2], f"pid-{os.getpid()}").touch()
    total = world.allreduce(float(sys.argv[1]))
    time.sleep(60 if Path(sys.argv[2], "hang").exists() else 0.2)
    if world.rank == 0:
        print(total, started, time.time())
elif __name__ == "__main__":
    from scipy import stats

    import pyuq

    hangs = Path("hang").exists()
    model = pyuq.ProgramModel(
        [sys.executable, __file__, "{x0}", Path.cwd()],
        inputs=[stats.uniform()],
        outputs=["total", "start", "end"],
        ranks=[2, 3],
        launcher=[sys.argv[2], "-n", "{ranks}"],
        timeout=5 if hangs else None,
        work=1,
    )
    pyuq.mlmc(model, samples=[2, 2], seed=1, threads=2 if hangs else 4, store="run.db")
