from pathlib import Path

from noisyop.workflow.checks import check_verdicts
from noisyop.workflow.job import running

with running(snakemake):
    check_verdicts(Path(snakemake.input.rates))
