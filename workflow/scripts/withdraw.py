from pathlib import Path

from noisyop.io import manifest
from noisyop.workflow.job import running
from noisyop.workflow.provenance import discard_recorded

with running(snakemake, listen=False):
    marker = Path(snakemake.output[0])
    discard_recorded(marker.parent)  # the earlier plan's marker
    manifest.withdraw(snakemake.params.run.results)
    marker.touch()
