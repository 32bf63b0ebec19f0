from pathlib import Path

from noisyop.io import manifest
from noisyop.workflow.checks import check_faults
from noisyop.workflow.job import running

with running(snakemake):
    manifest.discard_outdated(snakemake.params.run.results)
    check_faults(Path(snakemake.input.faults))
