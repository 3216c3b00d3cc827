# Snakemake reads this by itself. Its default scheduler takes longer than most of our jobs do.
scheduler: greedy
show-failed-logs: true
