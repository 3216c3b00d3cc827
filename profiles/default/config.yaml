# Snakemake reads this by itself. Its default scheduler takes longer than most of our jobs do.
scheduler: greedy
cores: all
show-failed-logs: true
