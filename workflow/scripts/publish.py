from pathlib import Path

from noisyop.io import manifest
from noisyop.rates.summary import read_summary
from noisyop.report.page import report_files
from noisyop.workflow.job import running

with running(snakemake):
    summaries = [read_summary(Path(name)) for name in snakemake.input.summaries]
    archives = [Path(name) for name in snakemake.input.figures]
    manifest.write(snakemake.params.run.results, "report", report_files(summaries, archives))
