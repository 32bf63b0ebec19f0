"""``noisyop init``, ``noisyop run`` and ``noisyop clean``."""

import os
import shlex
import shutil
import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from noisyop.errors import InputError
from noisyop.workflow.cache import unused_files
from noisyop.workflow.launch import pipeline_folder
from noisyop.workflow.running import read_plan, snakemake_command, watch

_STARTER = Path(__file__).parents[1] / "starter"

ConfigFile = Annotated[Path | None, typer.Option(help="In place of config.yaml.")]


def init(folder: Annotated[Path, typer.Argument(help="It is created if need be.")]) -> None:
    """Write a small config and an example plug-in."""
    files = sorted(path for path in _STARTER.iterdir() if path.is_file())
    for file in files:
        if (folder / file.name).exists():
            raise InputError(f"{folder / file.name} exists already. Choose another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for file in files:
        shutil.copyfile(file, folder / file.name)
    print(f"Wrote {' and '.join(file.name for file in files)}. Next:")
    print(f"  cd {shlex.quote(str(folder))}\n  noisyop run --cores all")


def run(
    context: typer.Context,
    cores: Annotated[str, typer.Option("--cores", "-c", help="A number, or all.")] = "all",
    configfile: ConfigFile = None,
    profile: Annotated[str | None, typer.Option(help="slurm, or a profile of your own.")] = None,
    verbose: Annotated[bool, typer.Option("--verbose", help="Show Snakemake's own log.")] = False,
) -> None:
    """Run the studies of config.yaml. Other options and targets go to Snakemake."""
    options = ["--cores", cores, "--keep-going", "--rerun-incomplete"]
    if profile:
        shipped = pipeline_folder() / "workflow" / "profiles" / profile
        options = ["--profile", str(shipped) if shipped.is_dir() else profile, *options]
    command = snakemake_command(configfile, [*options, *context.args])
    if verbose:
        os.execv(sys.executable, command)
    raise typer.Exit(watch(command))


def clean(
    context: typer.Context,
    dry_run: Annotated[bool, typer.Option("--dry-run", "-n", help="Only list them.")] = False,
    configfile: ConfigFile = None,
) -> None:
    """Remove the cached files and logs that the config does not use."""
    plan = read_plan(snakemake_command(configfile, ["--cores", "1", "--dry-run", *context.args]))
    files = unused_files(plan)
    megabytes = sum(path.stat().st_size for path in files) / 1e6
    for path in files:
        if dry_run:
            print(os.path.relpath(path))
        else:
            path.unlink()
            with suppress(OSError):
                os.removedirs(path.parent)  # as far as they are empty
    print(f"{'Would remove' if dry_run else 'Removed'} {len(files)} files, {megabytes:.3g} MB.")
