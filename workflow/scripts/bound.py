from pathlib import Path

from noisyop.rates.lower_bound import write_bound
from noisyop.study.truth import read_operator
from noisyop.workflow.job import running

with running(snakemake, listen=False):
    K, truth = read_operator(Path(snakemake.input.operator)), Path(snakemake.input.truth)
    write_bound(Path(snakemake.output[0]), K, truth, snakemake.params.noise)
