from pathlib import Path

from noisyop.operators.diagnostics import Diagnosis
from noisyop.rates.lower_bound import read_bounds
from noisyop.rates.summary import write_summary
from noisyop.study import storage
from noisyop.workflow.job import batches_by_method, running

with running(snakemake, listen=False) as job:
    given, params = snakemake.input, snakemake.params
    files = storage.StudyFiles(Path(given.operator), Path(given.truth), batches_by_method(job))
    diagnosis = Diagnosis(**storage.read(Path(given.diagnosis))[0])
    output, bounds = Path(snakemake.output[0]), read_bounds(Path(given.bounds))
    write_summary(output, params.study, files, diagnosis, bounds, params.run.results)
