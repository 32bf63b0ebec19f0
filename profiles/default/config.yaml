# Snakemake reads this by itself. Its default scheduler starts a solver for each choice of jobs,
# which takes longer than a short job.
scheduler: greedy
