"""The Snakefile's link to the library: find the config and plan the run, or stop with a message."""

import gc
import os
import re
import shlex
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from noisyop.errors import InputError, explain_stop
from noisyop.io import manifest
from noisyop.io.files import read_text
from noisyop.study.config import read_yaml
from noisyop.workflow.job import Task
from noisyop.workflow.plan import PLAN_NOTICE, Plan, make_plan
from noisyop.workflow.provenance import Fingerprints, digest
from noisyop.workflow.tasks import OUTPUTS, TaskPlanner, script_of
from noisyop.workflow.warm_start import WarmStarts

_WARM_STARTS = WarmStarts()
_LAUNCHES: list[tuple[Any, Any, "Launch"]] = []  # each with its workflow and its module's rules
_DEFAULT_RATE = 100, 1  # Snakemake's limit: jobs, in so many seconds


def launch(workflow: Any, rules: Any, config: Mapping[str, Any], snakefile: str) -> "Launch":
    """The same object for each loading of one module, which every ``use rule`` repeats.

    The arguments are Snakemake's objects of these names, and the path of rules/common.smk.
    """
    earlier = [each for each in _LAUNCHES if each[0] is workflow]
    for _, its_rules, known in earlier:
        if its_rules is rules:
            return known
    # A cluster node loads the modules in the same order, and so finds each one's plan.
    made = Launch(workflow, config, Path(snakefile).parents[1], f"NOISYOP_PLAN_{len(earlier)}")
    _LAUNCHES.append((workflow, rules, made))
    return made


class Launch:
    """Our part of a workflow. The environment ``variable`` leads a cluster node to the plan.

    Of Snakemake's ``workflow`` it uses only the settings, which hold the command line.
    """

    plan: Plan

    def __init__(
        self, workflow: Any, config: Mapping[str, Any], folder: Path, variable: str
    ) -> None:
        self._workflow, self._scripts, self.variable = workflow, folder / "scripts", variable
        self._began, self._fingerprints = time.time(), Fingerprints()
        self._is_node = not workflow.is_main_process and variable in os.environ
        self._is_module = Path(workflow.main_snakefile).resolve() != folder.resolve().with_name(
            "Snakefile"
        )
        self._is_located = self._has_begun = self._is_node
        self._refusal: InputError | OSError | None = None
        if not self._is_module:
            gc.freeze()  # Snakemake's libraries are loaded, and each collection would visit them
            os.environ["PYTHONSAFEPATH"] = "1"  # or a user's signal.py hides Python's own on a node
        if self._is_node:
            self.plan = Plan.load(Path(os.environ[variable]))
        self.results = self.plan.results if self._is_node else self._make_plan(config)

    def locate(self, marker: str) -> Plan:
        """Complete the plan. ``marker`` is the output of ``select``, with a module's prefix."""
        if not self._is_located:
            self._is_located = True
            results = Path(str(marker).removesuffix(OUTPUTS["select"]))
            with self._stopping(results):
                if self._refusal:
                    raise self._refusal
                self.plan.run = replace(self.plan.run, results=results)
                self._add_tasks()
        return self.plan

    def protect(self, outputs: Iterable[Path]) -> None:
        """Stop if a file of the user's has one of these names, since Snakemake would delete it."""
        if not self._is_node:
            names = [path.relative_to(self.results).as_posix() for path in outputs]
            with self._stopping(self.plan.run.results):
                manifest.refuse_foreign(self.plan.run.results, names)

    def file(self, rule: str, *wildcards: str) -> str:
        """The output of a rule for these wildcards, as an input function returns it."""
        return self._name_of(self.plan.tasks[rule, *wildcards])

    def inputs(self, rule: str, *wildcards: str) -> list[str]:
        return list(map(self._name_of, self.plan.tasks[rule, *wildcards].sources))

    def command(self, rule: str) -> Callable[[Any, Any], str]:
        """A rule's param: the shell command that runs its job, but for the name of the log.

        It asks for ``output``, which tells Snakemake not to compare it with an earlier run's.
        """

        def of_job(wildcards: Any, output: Any) -> str:
            self._begin()
            tasks = Path(os.environ[self.variable]).with_suffix(".tasks")
            arguments = script_of(rule, self._scripts), tasks, output[0] if rule in OUTPUTS else ""
            return shlex.join([*_WARM_STARTS.python_for(rule), *map(str, arguments)])

        return of_job

    @property
    def request(self) -> Path:
        """A file that is newer than the tables if they are out of date, and else older."""
        path = Path(".snakemake/noisyop/requests", digest(str(self.plan.run.results)))
        return path.absolute() if self._is_module else path  # a prefix would move it

    def _make_plan(self, config: Mapping[str, Any]) -> Path:
        """Returns the results folder. A refusal waits until that one's prefix is known."""
        files, overrides = self._find_config(config)
        try:
            self.plan = make_plan(files, overrides, meanwhile=self._prepare)
        except (InputError, OSError) as error:
            self._refusal = error
            with suppress(InputError, OSError):
                if not set("{}") & set(str(named := _results_named(files, overrides))):
                    return named
            sys.exit(f"{explain_stop(error)}\n")
        return self.plan.results

    def _find_config(self, config: Mapping[str, Any]) -> tuple[list[Path], dict[str, Any]]:
        """The files and the overrides. Snakemake's own reading would let a duplicate key pass.

        The Snakefile has no ``configfile:`` line, which would merge our studies into a user's.
        """
        given = self._workflow.config_settings
        files = [] if self._is_module else list(given.configfiles)
        overrides = dict(config if self._is_module else given.config or {})
        if "file" in overrides:
            files.append(Path(str(overrides.pop("file"))))
        if not files and not (self._is_module and "studies" in overrides):
            local = Path("config.yaml")
            shipped = pipeline_folder() / "config.yaml"
            files = [shipped if shipped.exists() and not local.exists() else local]
        return files, overrides

    def _prepare(self) -> None:
        """A new plan nearly always has jobs, so do what they would otherwise wait for."""
        if not self._workflow.output_settings.dryrun:
            _WARM_STARTS.start("numerics")
        for script in self._scripts.glob("*.py"):
            self._fingerprints.of_program(script)

    def _add_tasks(self) -> None:
        planner = TaskPlanner(self.plan, self._scripts, self._fingerprints)
        planner.add_all()
        self._fingerprints.save()
        for name in sorted(planner.cache.changed_functions):
            print(
                f"Warning: {name} gives other results than when it was cached, and runs again. "
                "Something that it reads has changed, or it is random in a way that has no seed.",
                file=sys.stderr,
            )
        self.request.parent.mkdir(parents=True, exist_ok=True)
        self.request.write_text(str(self._began))
        if self.plan.tasks["select",].is_current:
            os.utime(self.request, (0, 0))
        os.environ[self.variable] = str(self.plan.save())

    def _name_of(self, task: Task) -> str:
        self._begin()
        return str(self.results / task.output.relative_to(self.plan.run.results))

    def _begin(self) -> None:
        """Heed what the command line asks of the jobs. That is known once the DAG is built."""
        if self._has_begun:
            return
        self._has_begun, workflow = True, self._workflow
        executor, asked = workflow.executor_plugin, workflow.dag_settings
        if executor and executor.name == "touch":
            sys.exit(
                "noisyop: --touch would pass old results off as those of this config. Run without "
                "it: only what has changed is computed, whatever the age of the files.\n"
            )
        if asked and (asked.forceall or asked.forcetargets or asked.forcerun):
            self.plan.run = replace(self.plan.run, forced_at=self._began)
            os.environ[self.variable] = str(self.plan.save())
        if executor and executor.name == "local":
            if self.plan.run.forced_at or not all(x.is_current for x in self.plan.tasks.values()):
                _WARM_STARTS.start()
            # The default limit is there to spare a cluster. It costs each run a second at its end.
            limit = workflow.scheduling_settings.max_jobs_per_timespan
            if limit and (limit.max_jobs, limit.timespan) == _DEFAULT_RATE and not self._is_module:
                workflow.scheduling_settings.max_jobs_per_timespan = None
        sys.stderr.write(f"{PLAN_NOTICE}{os.environ[self.variable]}\n")  # in one piece

    @contextmanager
    def _stopping(self, results: Path) -> Iterator[None]:
        """End with one line, and keep the tables of an earlier config from passing for current."""
        try:
            yield
        except (InputError, OSError) as error:
            message = explain_stop(error)
            with suppress(InputError, OSError):
                is_free = not (self._workflow.output_settings.dryrun or _is_locked(results))
                if is_free and manifest.withdraw(results):
                    outdated = results / manifest.OUTDATED
                    message += f"\nThe earlier run's tables are now in {outdated}."
            sys.exit(f"{message}\n")


def _is_locked(results: Path) -> bool:
    """Whether a run that began in the working folder is writing to this cache."""
    locks = (path.read_text() for path in Path(".snakemake/locks").glob("*.output.lock"))
    return any(f"\n{results / 'cache'}/" in f"\n{names}" for names in locks)


def _results_named(files: list[Path], overrides: Mapping[str, Any]) -> Path:
    """The results folder of a refused config, which may not even be YAML."""
    named = ["results"]
    for file in files:
        text = read_text(file)
        try:
            named.append(read_yaml(file).get("results", named[-1]))
        except InputError:
            named += re.findall(r"""^results: *["']?(.*?)["']? *(?: #.*)?$""", text, re.MULTILINE)
    return Path(os.path.normpath(str(overrides.get("results", named[-1]))))


def pipeline_folder() -> Path:
    installed = Path(__file__).parents[1] / "pipeline"
    return installed if installed.is_dir() else Path(__file__).parents[3]


def snakefile() -> str:
    """The path of noisyop's Snakefile, for Snakemake's ``module`` directive.

    Examples
    --------
    >>> snakefile().endswith("Snakefile")
    True
    """
    return str(pipeline_folder() / "Snakefile")
