from dataclasses import asdict
from pathlib import Path

from noisyop.operators.diagnostics import diagnose
from noisyop.study import storage
from noisyop.study.truth import read_operator
from noisyop.workflow.job import running

with running(snakemake):
    operator = read_operator(Path(snakemake.input.operator))
    storage.write(Path(snakemake.output[0]), asdict(diagnose(operator)))
