"""The library's side of the Snakemake workflow: the plan, the cache and the jobs."""
