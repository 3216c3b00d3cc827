"""The workflow's side of the package: what a study declares, and the jobs that make it."""
