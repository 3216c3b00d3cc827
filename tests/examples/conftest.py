# These need the solvers, so they run only when scripts/test-examples names them.
collect_ignore_glob = ["*.py"]
