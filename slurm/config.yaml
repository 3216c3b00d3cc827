# snakemake --profile slurm. docs/cluster.md says what to change for your site.
executor: slurm
configfile: cluster.yaml

jobs: 100 # submitted at once
cores: 8 # the most in one task or one group of small jobs; keep `threads` in cluster.yaml equal
retries: 3 # each with more time and memory, and from the last checkpoint
keep-going: true
rerun-incomplete: true
latency-wait: 60

# Small jobs are submitted together, this many at a time.
group-components:
  screenings: 16
  runs: 64
  products: 64

# This works with or without an accounting database, if MinJobAge is at least 120 seconds.
slurm-status-command: squeue

# default-resources:
#   slurm_account: my-account
#   slurm_partition: my-partition
