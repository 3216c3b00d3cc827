#!/usr/bin/env bash
#SBATCH --array=0-3
#SBATCH --time=10
#SBATCH --output=cooling/%A-%a.log
# Each task solves its share of the rows of cooling/pending.csv, which offline.py's model writes.
set -euo pipefail
row=0
tail -n +2 cooling/pending.csv | while IFS=, read -r id level k; do
  ((row++ % SLURM_ARRAY_TASK_COUNT == SLURM_ARRAY_TASK_ID)) || continue
  value=$(awk -f examples/cooling.awk "$level" "$k" | tail -n 1) || value=failed
  # A hidden file is not read, so no result is seen half written.
  printf 'id,value\n%s,%s\n' "$id" "$value" >"cooling/results/.$id.csv"
  mv "cooling/results/.$id.csv" "cooling/results/$id.csv"
done
