from dataclasses import asdict
from pathlib import Path

from noisyop.study.truth import discretize, write_operator
from noisyop.workflow.job import running

with running(snakemake):
    spec = snakemake.params.discretization
    write_operator(Path(snakemake.output[0]), discretize(spec), asdict(spec))
