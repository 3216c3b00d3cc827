#!/usr/bin/env bash
#SBATCH --array=0-3
#SBATCH --time=10
#SBATCH --output=cooling/%A-%a.log
# Solves the rows of cooling/pending.csv, which offline.py's model writes. Each task takes the next
# row that no other has claimed, so any --array will do, or none.
set -euo pipefail
claims=cooling/claims/${SLURM_ARRAY_JOB_ID:-${SLURM_JOB_ID:-$$}}
mkdir -p "$claims"
# The table is on descriptor 3, because mpiexec and srun read whatever is on standard input.
while IFS=, read -r -u 3 id level k; do
  # Only one task can make a folder, also on a network file system.
  if ! refusal=$(mkdir "$claims/$id" 2>&1); then
    [ -d "$claims/$id" ] && continue
    echo "$refusal" >&2
    exit 1
  fi
  value=$(awk -f examples/cooling.awk "$level" "$k" | tail -n 1) || value=failed
  # A hidden file is not read, so no result is seen half written.
  printf 'id,value\n%s,%s\n' "$id" "${value:-failed}" >"cooling/results/.$id.csv"
  mv "cooling/results/.$id.csv" "cooling/results/$id.csv"
done 3< <(tail -n +2 cooling/pending.csv) </dev/null
