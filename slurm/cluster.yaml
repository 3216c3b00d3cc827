# How predicted work becomes a request. docs/cluster.md describes each key.
cluster:
  # This suits MPICH. With Open MPI, write --mpi=pmix: its version 5 cannot use pmi2.
  mpi: srun --mpi=pmi2 --kill-on-bad-exit=1
  threads: 8
  tasks: 32
  target_minutes: 30
  max_minutes: 1440
  speed: 2.0e+8
