from pathlib import Path

from noisyop.report.study_figures import draw_study
from noisyop.workflow.job import running

with running(snakemake):
    given = snakemake.input
    draw_study(*map(Path, (snakemake.output[0], given.summary, given.operator, given.truth)))
