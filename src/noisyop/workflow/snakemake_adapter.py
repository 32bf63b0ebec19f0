"""All that noisyop uses of Snakemake beyond its documented features.

Any release of Snakemake may change these. So each has a test in tests/workflow/test_adapter.py,
and pyproject.toml stops at the last version that passed them.
"""

import importlib
import inspect
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar, cast

T = TypeVar("T")

_DEFAULT_RATE = 100, 1  # jobs, in so many seconds


class Workflow:
    """Snakemake's ``workflow``, as seen from the Snakefile or module that is being loaded."""

    def __init__(self, workflow: Any) -> None:
        self._workflow = workflow
        self._modifier = workflow.modifier  # which the next module replaces

    @property
    def is_main_process(self) -> bool:
        """False where a cluster node loads the Snakefile again for one job."""
        return bool(self._workflow.is_main_process)

    @property
    def is_module(self) -> bool:
        return not self._modifier.is_main_snakefile()

    @property
    def is_dry_run(self) -> bool:
        return bool(self._workflow.output_settings.dryrun)

    @property
    def is_forcing(self) -> bool:
        """Under ``--forceall`` and its kin. It is known once the DAG is being built."""
        asked = self._workflow.dag_settings
        return bool(asked and (asked.forceall or asked.forcetargets or asked.forcerun))

    @property
    def is_touching(self) -> bool:
        """Under ``--touch``. It is known once the DAG is being built."""
        return self._workflow.executor_plugin is not None and bool(self._workflow.touch)

    def command_line_config(self) -> tuple[list[Path], dict[str, Any]]:
        """The files of ``--configfile`` and the values of ``--config``, before they are merged."""
        given = self._workflow.config_settings
        return list(given.configfiles), dict(given.config or {})

    def once_per_module(self, make: Callable[[int], T]) -> T:
        """Every ``use rule`` loads a module again. ``make`` gets the module's number, from 0."""
        made: dict[int, Any] = vars(self._workflow).setdefault("noisyop_modules", {})
        module = id(self._modifier.rule_proxies)
        if module not in made:
            made[module] = make(len(made))
        return cast(T, made[module])

    def add_prefix(self, path: Path) -> Path:
        """Where an output lies under the module's ``prefix:``."""
        return Path(self._modifier.path_modifier.replace_prefix(str(path), "output"))

    def export(self, variable: str, value: str) -> None:
        """Set an environment variable for every job, on a cluster too."""
        os.environ[variable] = value
        self._workflow.register_envvars(variable)

    def force(self, name: str) -> None:
        """As ``--forcerun`` does. Input functions run while the DAG is built, so it is in time."""
        if self._workflow.dag is not None:
            self._workflow.dag.forcefiles.add(str(name))

    def lift_default_rate_limit(self) -> None:
        """For local jobs, once the DAG is being built. The limit is there to spare a cluster.

        Under it, each job that ends leaves a timer that wakes the scheduler every second for good.
        After a hundred jobs they take a third of a core, and the last one delays the exit.
        """
        executor, settings = self._workflow.executor_plugin, self._workflow.scheduling_settings
        limit = executor and executor.name == "local" and settings.max_jobs_per_timespan
        if limit and (limit.max_jobs, limit.timespan) == _DEFAULT_RATE:
            settings.max_jobs_per_timespan = None

    def rule(self, proxy: Any) -> "Rule":
        """For ``rules.NAME``. After ``use rule ... with``, that is a mere stub for other rules."""
        stub = proxy.rule
        for rule in () if stub.script else self._workflow.rules:
            same_place = (rule.snakefile, rule.lineno) == (stub.snakefile, stub.lineno)
            if same_place and rule.module_globals["rules"] is self._modifier.rule_proxies:
                return Rule(type(proxy)(rule))
        return Rule(proxy)


class Rule:
    """A rule's directives, evaluated before Snakemake has made a job of it."""

    def __init__(self, proxy: Any) -> None:
        self._proxy, self._rule = proxy, proxy.rule
        self.name: str = self._rule.name

    @property
    def script(self) -> Path:
        return Path(str(self._rule.basedir), self._rule.script)

    def output(self, **wildcards: str) -> str:
        """The first one, as Snakemake's own kind of string, which remembers a module's prefix."""
        from snakemake.io import expand

        (name,) = expand(self._proxy.output[0], **wildcards)
        return cast(str, name)

    def inputs(self, **wildcards: str) -> list[str]:
        return [x for item in self._rule.input for x in _flatten(_evaluate(item, wildcards))]

    def params(self, **wildcards: str) -> dict[str, Any]:
        """Those that decide the result. As in Snakemake, a function of ``output`` does not."""
        stated = {key: getattr(x, "of_wildcards", x) for key, x in self._rule.params.items()}
        return {
            key: _evaluate(param, wildcards)
            for key, param in stated.items()
            if not callable(param) or len(inspect.signature(param).parameters) == 1
        }


def digested(function: Callable[[Any], Any]) -> Callable[[Any, Any], Any]:
    """A param that only the digest follows.

    Snakemake compares any param that does not ask for ``output``, and imports pandas to do so.
    That would take a quarter of a cached rerun.
    """

    def param(wildcards: Any, output: Any) -> Any:
        return function(wildcards)

    vars(param)["of_wildcards"] = function
    return param


@cache
def start_scripts_by(run: Callable[[Path, str, str | None], int | None], folder: Path) -> None:
    """Offer each plain job of a script in this folder to ``run``, before Snakemake starts it.

    ``run`` gets the script's file, its source and the folder for temporary files. It returns the
    exit status, or None to decline. A plain job has one thread, and needs nothing of a shell.
    """
    from snakemake.script import PythonScript
    from snakemake.shell import shell

    start_cold = PythonScript.execute_script

    def execute(job: Any, file: str, edit: bool = False) -> None:
        wrappers = job.conda_env, job.container_img, job.env_modules, job.shadow_dir
        shell_parts = shell._process_prefix, shell._process_suffix, job.resources.get("shell_exec")
        is_plain = job.threads == 1 and not any([*wrappers, *shell_parts, job.bench_record])
        is_ours = job.is_local and Path(job.local_path).resolve().parent == folder.resolve()
        status = (
            run(Path(file), job.source, job.resources.get("tmpdir"))
            if is_plain and is_ours
            else None
        )
        if status is None:
            start_cold(job, file, edit)
        elif status:
            raise subprocess.CalledProcessError(status, f"{sys.executable} {file}")

    PythonScript.execute_script = execute


def import_what_jobs_need() -> None:
    """Snakemake imports these just before its first job, which would wait half a second."""
    for name in ("nbformat", "pandas"):
        with suppress(ImportError):
            importlib.import_module(name)


def is_locked(folder: Path) -> bool:
    """Whether a run that began in the working folder is writing below this one."""
    locks = (path.read_text() for path in Path(".snakemake/locks").glob("*.output.lock"))
    return any(f"\n{folder}/" in f"\n{names}" for names in locks)


def keep_newer(path: Path, sources: list[Path]) -> None:
    """Snakemake goes by age, which a copy, a checkout or an edited comment upsets."""
    with suppress(OSError):
        newest = max(source.stat().st_mtime_ns for source in sources)
        if path.stat().st_mtime_ns <= newest:
            os.utime(path, ns=(newest + 10**6,) * 2)


def _evaluate(item: Any, wildcards: dict[str, str]) -> Any:
    if isinstance(item, str):  # an input function comes wrapped in one
        function = getattr(getattr(item, "_file", None), "callable", None)
        return function(SimpleNamespace(**wildcards)) if function else item.format(**wildcards)
    return item(SimpleNamespace(**wildcards)) if callable(item) else item


def _flatten(files: Any) -> Iterator[str]:
    if isinstance(files, str | Path):
        yield str(files)
    else:
        for each in files.values() if isinstance(files, dict) else files:
            yield from _flatten(each)
