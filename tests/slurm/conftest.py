# These need the cluster, so they run only when scripts/test-slurm names them.
collect_ignore_glob = ["*.py"]
