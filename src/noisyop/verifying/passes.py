"""Runs one study through the workflow, with ever larger options, in a folder of its own."""

import csv
import json
import logging
import re
import shlex
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from noisyop.errors import InputError
from noisyop.io import manifest
from noisyop.io.files import atomic
from noisyop.limits import PILOT_COEFFICIENTS
from noisyop.study.config import merge_layers, place_of_copy
from noisyop.study.specs import Study
from noisyop.verifying.refinement import DEFAULT_BUDGET, Pass, confidence_of
from noisyop.workflow.plan import JUST_CHECKED, Plan, identity_of, plan_settings
from noisyop.workflow.running import run_quietly, snakemake_command

_log = logging.getLogger(__name__)

STUDY = "verify"  # its name, which enters the seed of its draws
_WORTH_TELLING = 5  # seconds
_LARGEST_COPY = 2**27  # bytes


@dataclass
class Passes:
    """They share a folder, and so a cache. ``files`` are the inputs that the study names."""

    folder: Path
    study: Mapping[str, Any]
    files: Mapping[str, bytes]
    seed: int
    cores: int | str
    budget: float
    force: bool
    done: list[tuple[Path, Study]] = field(default_factory=list)  # each one's config and plan

    def run(self, options: Mapping[str, int], number: int) -> Pass | None:
        config = self._write(options, number)
        try:
            settings = merge_layers([config], {})
            plan = plan_settings(settings, afresh=self.force)
            if number == 1:
                _check_callables(plan)
        except InputError as error:
            self._discard(config)
            if self.done:
                return None
            # Its place is in a file that the user never saw.
            raise InputError(re.sub(rf"^studies\.{STUDY}(: |\.)", "", str(error))) from None
        self._copy(plan.read)
        planned = plan.studies[STUDY]
        self._announce(plan, number)
        flags = ["--cores", str(self.cores), "--rerun-incomplete", *["--forceall"] * self.force]
        run_quietly(snakemake_command(config, flags), {JUST_CHECKED: identity_of(settings)})
        self.done.append((config, planned))
        remedy: dict[str, Any] = {}
        for row in rows_of(self.read("rates.csv")):
            remedy |= json.loads(row["remedy"] or "{}") if row["verdict"] == "inconclusive" else {}
        seconds = sum(
            float(row["seconds"] or 0) * planned.part(row["method"]).replicates
            for row in rows_of(self.read("timing.csv"))
        )
        return Pass.of(planned, remedy, seconds)

    def read(self, name: str) -> bytes:
        return (self.folder / name).read_bytes()

    def _write(self, options: Mapping[str, int], number: int) -> Path:
        """Save the inputs and the config, unless they are there already."""
        import yaml

        study = {**self.study, **options, "confidence": confidence_of(number)}
        name = "".join(f"-{key}{value}" for key, value in sorted(options.items()))
        name += f"-pass{number}" * (number > 1)
        if "model" in study and "max_samples" not in study:
            study["budget"] = self.budget
            name += f"-budget{self.budget:g}" * (self.budget != DEFAULT_BUDGET)
        settings = {"portable": True, "results": ".", "seed": self.seed, "studies": {STUDY: study}}
        path, text = self.folder / f"config{name}.yaml", yaml.safe_dump(settings, sort_keys=False)
        if path.exists() and path.read_bytes() != text.encode():
            command = f"noisyop run --configfile {shlex.quote(str(path))}"
            raise InputError(f"{path} has been edited. Move it away, or run it with: {command}")
        for file, content in {**self.files, path.name: text.encode()}.items():
            target = self.folder / file
            if not target.is_file() or target.stat().st_size != len(content):
                with atomic(target) as temporary:
                    temporary.write_bytes(content)
        return path

    def _discard(self, config: Path) -> None:
        """A study that was refused leaves nothing behind."""
        config.unlink()
        if not (self.folder / "cache").exists():
            for file in self.files:
                (self.folder / file).unlink()
            for folder in (self.folder / "inputs", self.folder, self.folder.parent):
                with suppress(OSError):
                    folder.rmdir()

    def _copy(self, files: Iterable[str]) -> None:
        """The user's files go into the folder, as far as they lie beside the code or below it."""
        paths = [x for x in map(Path, files) if x.is_file() and x.stat().st_size <= _LARGEST_COPY]
        homes = [Path.cwd(), *(x.absolute().parent for x in paths if x.suffix == ".py")]
        copies = {
            place_of_copy(path).as_posix(): path.read_bytes()
            for path in paths
            if any(map(path.absolute().is_relative_to, homes))
            and not path.absolute().is_relative_to(self.folder.absolute())
        }
        manifest.keep_copies(self.folder, copies)

    def _announce(self, plan: Plan, number: int) -> None:
        study = plan.studies[STUDY]
        seconds = plan.trial_seconds * _calls_like_the_trial(study)
        if number > 1 or seconds >= _WORTH_TELLING:
            _log.warning(
                "%s %s.%s",
                "Not yet decisive. Going on with" if number > 1 else "The first pass has",
                extent(study),
                f" The method may take {seconds:.0f} s, shared among the cores."
                * (seconds >= _WORTH_TELLING),
            )


def _check_callables(plan: Plan) -> None:
    """Refuse a callable that gives other results in a job than here, where the user tried it."""
    from noisyop.study.attempts import Watchdog
    from noisyop.study.spot_checks import spot_check

    study = plan.studies[STUDY]
    for part, calls in study.own_parts().items():
        sent = [call.function for call in calls if ".pickle:" in call.name]
        in_a_job = plan.spot_checks[STUDY, part]
        if not (sent and in_a_job):  # without a result there, it may crash or hang here
            continue
        here = spot_check(study, part, Watchdog())
        if here and here != in_a_job and here == spot_check(study, part, Watchdog()):
            raise InputError(
                f"{' or '.join(sent)} gives other results in a job than in this process. It uses "
                "a value that was changed after its module was imported, as behind lru_cache or an "
                "import inside the function. Make it an argument, or save it in the module's file."
            )


def _calls_like_the_trial(study: Study) -> float:
    """The study's work, in calls like the planner's last. A factorization takes a size cubed."""
    if not study.model.is_built_in:  # that was at the largest size, and sizes grow by 10^(1/4)
        return len(study.methods) * study.replicates / (1 - 10**-0.25)
    trial = PILOT_COEFFICIENTS[study.d]
    return sum(
        (method.replicates or 0) * (2 ** (study.d * point.level) / trial if point.level else 1) ** 3
        for method in study.methods.values()
        for point in method.points
        if point.piloted
    )


def extent(study: Study) -> str:
    if study.model.is_built_in:
        return f"{study.replicates} replicates up to level {study.max_level}"
    epsilon = study.noise[-1][1]
    reach = f"up to n = {epsilon**-2:.3g}" if study.sampled else f"down to epsilon = {epsilon:.2g}"
    return f"{study.replicates} replicates {reach}"


def rows_of(table: bytes) -> list[dict[str, str]]:
    return list(csv.DictReader(table.decode().splitlines(keepends=True)))
