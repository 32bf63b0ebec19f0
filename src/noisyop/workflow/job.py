"""What every script of the workflow runs inside: the log, plain errors, and the output's record."""

import gc
import os
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from noisyop.errors import InputError, explain_stop
from noisyop.io.files import discard_leftovers
from noisyop.workflow import provenance
from noisyop.workflow.tracing import DependencyTracer


@dataclass(frozen=True)
class Run:
    """What a job may need to know of its run. It decides no result, and so enters no digest."""

    results: Path
    timeout: float | None  # for one estimate, in seconds
    forced_at: float  # when a run began that must reuse nothing. Otherwise 0


class Job:
    def __init__(self, snakemake: Any) -> None:
        self.retry = False  # set it to keep the output from being served to the next run
        self._started = time.time()
        self._adopted: dict[str, str] = {}
        self.outputs = list(map(Path, snakemake.output))
        self._wildcards = dict(snakemake.wildcards.items())
        self._params = {k: x for k, x in snakemake.params.items() if not isinstance(x, Run)}
        self._fingerprints = provenance.Fingerprints()
        self._facts = provenance.Dependencies(self._fingerprints)
        self.inputs: dict[Path, provenance.Provenance] = {}  # the cached ones
        for path in filter(provenance.is_cached, map(Path, snakemake.input)):
            record = provenance.Provenance.of(path)
            if record is None:
                raise InputError(f"{path} has lost its record. Run again.")
            if changed := self._facts.changed_for_certain(record.facts):
                raise InputError(f"{changed[0]} changed during the run. Run again.")
            self.inputs[path] = record
        for path in self.outputs:
            discard_leftovers(path)
            discard_leftovers(provenance.record_path(path))

    def adopt(
        self, file: Path, record: provenance.Provenance, run: Run, *, apart_from: set[str]
    ) -> bool:
        """Whether an earlier output of this rule is sound, and differs only in the named params.

        If so, the facts that it rests on become this job's too.
        """
        own = self._record("", {})
        compared = own.params.keys() - apart_from
        if record.inputs != own.inputs or any(
            record.params.get(x) != own.params[x] for x in compared
        ):
            return False
        if record.started < run.forced_at:
            provenance.record_path(file).unlink(missing_ok=True)  # so no later run uses it
            return False
        if self._facts.changed(record.facts) or record.checksum != self._fingerprints.of_data(file):
            return False
        self._adopted |= record.facts
        return True

    @contextmanager
    def recorded(self, *, listen: bool) -> Iterator[None]:
        """Record what the job uses, if its output is a cached file."""
        if "digest" not in self._wildcards:
            yield
            return
        cache = os.path.commonpath([path.parent for path in (*self.outputs, *self.inputs)])
        recording = DependencyTracer(self._facts, Path(cache), listen=listen)
        yield
        facts = self._adopted | recording.finish(self._params)
        for path in self.outputs:
            self._record(self._fingerprints.of_data(path), facts).attach(path)

    def _record(self, checksum: str, facts: dict[str, str]) -> provenance.Provenance:
        params = {name: provenance.digest(value) for name, value in self._params.items()}
        inputs = {path.name: record.checksum for path, record in self.inputs.items()}
        return provenance.Provenance(
            checksum, self._wildcards, params, inputs, facts, self._started, self.retry
        )


@contextmanager
def running(snakemake: Any, *, listen: bool = True) -> Iterator[Job]:
    """Wrap a script's work in this. With ``listen``, the files that it reads enter the record."""
    with _logged(Path(snakemake.log[0])):
        try:
            job = Job(snakemake)
            with job.recorded(listen=listen):
                yield job
        except (InputError, OSError) as error:
            print(f"{explain_stop(error)}\n", file=sys.stderr)
            sys.exit(1)
        except Exception:
            traceback.print_exc()
            sys.exit(1)
    gc.freeze()  # the process ends here, and collecting its libraries would take a tenth of a job


@contextmanager
def _logged(log: Path) -> Iterator[None]:
    """Send all output to the log, and then to Snakemake in one piece, unmixed with other jobs'."""
    terminal = os.dup(sys.stderr.fileno())
    with log.open("w+b") as file:
        os.dup2(file.fileno(), sys.stdout.fileno())
        os.dup2(file.fileno(), sys.stderr.fileno())
        try:
            yield
        finally:
            sys.stdout.flush()
            sys.stderr.flush()
            file.seek(0)
            with os.fdopen(terminal, "wb") as stream:
                stream.write(file.read())


def earlier_batches(job: Job, replicates: range, run: Run) -> Iterator[Path]:
    """Sound files with the same method's results on some of these replicates, under any label.

    So added noise levels and replicates are all that is computed.
    """
    for path in sorted(job.outputs[0].parents[1].glob("*/*.h5")):
        record = provenance.Provenance.of(path)
        if record is None or "batch" not in record.wildcards:
            continue
        start, stop = map(int, record.wildcards["batch"].split("-"))
        overlaps = start < replicates.stop and stop > replicates.start
        if overlaps and job.adopt(path, record, run, apart_from={"replicates", "noise"}):
            yield path


def batches_by_method(job: Job) -> dict[str, list[Path]]:
    """The job's inputs of estimates, by the method's label."""
    batches: dict[str, list[Path]] = {}
    for path, record in job.inputs.items():
        if "method" in record.wildcards:
            batches.setdefault(record.wildcards["method"], []).append(path)
    return batches
