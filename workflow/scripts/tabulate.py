from pathlib import Path

from noisyop.io import manifest
from noisyop.rates.summary import read_summary
from noisyop.report.table_files import table_files
from noisyop.workflow.job import running

with running(snakemake):
    summaries = [read_summary(Path(name)) for name in snakemake.input.summaries]
    manifest.write(snakemake.params.run.results, "tables", table_files(summaries))
