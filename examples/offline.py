"""A solver that pyuq never runs: here cooling.awk, in the Slurm job array offline.sbatch.

pyuq run examples/offline.py:model --budget 400 --seed 1   # exits with 4 while it needs results
"""

from scipy import stats

import pyuq

model = pyuq.OfflineModel(
    "cooling", inputs={"k": stats.uniform(0.5, 1)}, work=[1, 2, 4], weak_order=1
)
