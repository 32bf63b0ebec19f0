from pathlib import Path

from noisyop.study.truth import read_operator, write_truth
from noisyop.workflow.job import running

with running(snakemake):
    operator = read_operator(Path(snakemake.input.operator))
    write_truth(Path(snakemake.output[0]), snakemake.params.experiment, operator)
