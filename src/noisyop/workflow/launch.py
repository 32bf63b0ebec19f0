"""The Snakefile's link to the library: find the config and plan the run, or stop with a message."""

import gc
import os
import re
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
from noisyop.workflow.cache import Cache
from noisyop.workflow.plan import PLAN_NOTICE, Plan, make_plan
from noisyop.workflow.provenance import Fingerprints
from noisyop.workflow.snakemake_adapter import (
    Workflow,
    import_what_jobs_need,
    is_locked,
    start_scripts_by,
)
from noisyop.workflow.warm_start import WarmStarts

_WARM_STARTS = WarmStarts()


def launch(workflow: Any, config: Mapping[str, Any]) -> "Launch":
    """The same object for each loading of one module, which every ``use rule`` repeats."""
    adapter = Workflow(workflow)
    # A cluster node loads the modules in the same order, and so finds each one's plan.
    return adapter.once_per_module(lambda number: Launch(adapter, config, f"NOISYOP_PLAN_{number}"))


class Launch:
    """Our part of a workflow. The environment ``variable`` leads its jobs to the saved plan."""

    def __init__(self, workflow: Workflow, config: Mapping[str, Any], variable: str) -> None:
        self._workflow, self._variable = workflow, variable
        self._began, self._fingerprints = time.time(), Fingerprints()
        if not workflow.is_module:
            gc.freeze()  # Snakemake's libraries are loaded, and each collection would visit them
        if not workflow.is_main_process and self._variable in os.environ:
            self.plan = Plan.load(Path(os.environ[self._variable]))
        else:
            self.plan = self._plan(*self._find_config(config))
        if not workflow.is_module:
            os.environ["PYTHONSAFEPATH"] = "1"  # or a user's signal.py hides Python's own on a node
        if workflow.is_main_process:
            start_scripts_by(_WARM_STARTS.run, _scripts_folder())
            if not (workflow.is_dry_run or (self.plan.run.results / "cache").exists()):
                _WARM_STARTS.start()  # it loads while Snakemake builds the DAG
        self.cache = Cache(workflow, self.plan, self._fingerprints, self._hand_plan_to_jobs)

    def protect(self, outputs: Iterable[Path]) -> None:
        """Stop if a file of the user's has one of these names, since Snakemake would delete it."""
        if self._workflow.is_main_process:
            names = [path.relative_to(self.plan.results).as_posix() for path in outputs]
            with self._stopping(lambda: self.plan.results):
                manifest.refuse_foreign(self.plan.run.results, names)

    def _find_config(self, config: Mapping[str, Any]) -> tuple[list[Path], dict[str, Any]]:
        """The files and the overrides. Snakemake's own reading would let a duplicate key pass.

        The Snakefile has no ``configfile:`` line, which would merge our studies into a user's.
        """
        standalone = not self._workflow.is_module
        files, overrides = (
            self._workflow.command_line_config() if standalone else ([], dict(config))
        )
        if "file" in overrides:
            files.append(Path(str(overrides.pop("file"))))
        if not files and (standalone or "studies" not in overrides):
            local = Path("config.yaml")
            shipped = pipeline_folder() / "config.yaml"
            files = [shipped if shipped.exists() and not local.exists() else local]
        return files, overrides

    def _plan(self, files: list[Path], overrides: dict[str, Any]) -> Plan:
        with self._stopping(lambda: _results_named(files, overrides)):
            plan = make_plan(files, overrides, meanwhile=self._prepare)
        plan.run = replace(plan.run, results=self._workflow.add_prefix(plan.results))
        return plan

    def _prepare(self) -> None:
        """A new plan nearly always has jobs, so do what they would otherwise wait for."""
        if not self._workflow.is_dry_run:
            _WARM_STARTS.start()
            import_what_jobs_need()
        for script in _scripts_folder().glob("*.py"):
            self._fingerprints.of_program(script)

    def _hand_plan_to_jobs(self) -> None:
        if self._workflow.is_touching:
            sys.exit(
                "noisyop: --touch would pass old results off as those of this config. Run without "
                "it: only what has changed is computed, whatever the age of the files.\n"
            )
        if not self._workflow.is_module:
            self._workflow.lift_default_rate_limit()
        if self._workflow.is_forcing:
            self.plan.run = replace(self.plan.run, forced_at=self._began)
        self._workflow.export(self._variable, str(self.plan.save()))
        print(f"{PLAN_NOTICE}{os.environ[self._variable]}", file=sys.stderr)

    @contextmanager
    def _stopping(self, results: Callable[[], Path]) -> Iterator[None]:
        """End with one line, and keep the tables of an earlier config from passing for current."""
        try:
            yield
        except (InputError, OSError) as error:
            message = explain_stop(error)
            with suppress(InputError, OSError):
                folder = self._workflow.add_prefix(results())
                if self._may_change(folder) and manifest.withdraw(folder):
                    message += (
                        f"\nThe earlier run's tables are now in {folder / manifest.OUTDATED}."
                    )
            sys.exit(f"{message}\n")

    def _may_change(self, folder: Path) -> bool:
        """Not in a dry run, and not under another run's hands."""
        asked = self._workflow.is_main_process and not self._workflow.is_dry_run
        return asked and not is_locked(folder / "cache")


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


def _scripts_folder() -> Path:
    return pipeline_folder() / "workflow/scripts"


def snakefile() -> str:
    """The path of noisyop's Snakefile, for Snakemake's ``module`` directive.

    Examples
    --------
    >>> snakefile().endswith("Snakefile")
    True
    """
    return str(pipeline_folder() / "Snakefile")
