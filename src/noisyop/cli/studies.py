"""``noisyop init``, ``run``, ``clean`` and ``verify``."""

import csv
import os
import re
import shlex
import shutil
import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from noisyop import theory
from noisyop.cli.methods import Settings, pairs
from noisyop.errors import InputError
from noisyop.io.files import atomic
from noisyop.workflow.cache import unused_files
from noisyop.workflow.launch import pipeline_folder
from noisyop.workflow.provenance import digest
from noisyop.workflow.running import read_plan, snakemake_command, watch

_STARTER = Path(__file__).parents[1] / "starter"

ConfigFile = Annotated[Path | None, typer.Option(help="In place of config.yaml.")]

_FOLDER = Path("verify")
_STUDY = "verify"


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


def verify(
    method: Annotated[str, typer.Argument(help="A name from `noisyop list`, or file.py:function.")],
    s: Annotated[float, typer.Option(help="The smoothness of the signal.")],
    t: Annotated[float, typer.Option(help="The operator's degree of ill-posedness.")],
    p: Annotated[float, typer.Option(help="The norm that s is measured in. 1 is sparse.")] = 2.0,
    d: Annotated[int, typer.Option(help="1 for curves, or 2 for images.")] = 1,
    claim: Annotated[
        str | None, typer.Option(help="The exponent to verify, in place of the method's own.")
    ] = None,
    settings: Settings = None,
    vary: Annotated[str, typer.Option(help="Which noise falls: both, delta or epsilon.")] = "both",
    max_level: Annotated[int | None, typer.Option(help="In place of the planned one.")] = None,
    cores: Annotated[str, typer.Option("--cores", "-c", help="A number, or all.")] = "all",
) -> None:
    """Plan and run a rate study of one method, and print the verdict."""
    label = re.sub(r"[^A-Za-z0-9_-]", "_", method.rpartition(":")[2]).lstrip("_-")[:48] or "method"
    entry = (
        pairs(settings, "--set") | {"name": method} | ({"claim": _claim(claim)} if claim else {})
    )
    study = {
        "description": f"The rate of {method} on a least favourable signal.",
        "operator": {"name": "convolution", "t": t},
        "signal": _least_favourable(s, p, t, d),
        "d": d,
        "vary": vary,
        **({} if max_level is None else {"max_level": max_level}),
        "methods": {label: entry},
    }
    folder = _FOLDER / f"{label}-s{s:g}-t{t:g}-{digest(study)[:6]}"
    config = _write(folder, {"results": folder.as_posix(), "studies": {_STUDY: study}})
    if code := watch(snakemake_command(config, ["--cores", cores, "--rerun-incomplete"])):
        raise typer.Exit(code)
    with (folder / "rates.csv").open(encoding="utf-8", newline="") as file:
        print(f"The study is {config}\n", *_in_words(method, next(csv.DictReader(file))), sep="\n")


def _claim(text: str) -> float | str:
    """A decimal, a fraction such as 2/5, or the name of an exponent."""
    from fractions import Fraction

    try:
        return float(Fraction(text))
    except (ValueError, ZeroDivisionError, OverflowError):
        return text


def _least_favourable(s: float, p: float, t: float, d: int) -> dict[str, Any]:
    sparse = theory.region(s, p, t, d) == "sparse"
    if p == 2:
        return {"name": "dense", "s": s}
    return {"name": "sparse" if sparse else "besov", "s": s, "p": p}


def _write(folder: Path, settings: dict[str, Any]) -> Path:
    """Check the config, and save it unless it is there already."""
    import yaml

    from noisyop.study.config import validate_config
    from noisyop.study.resolve import resolve_studies

    try:
        resolve_studies(validate_config(settings))
    except InputError as error:  # its place is in a file that the user never saw
        raise InputError(re.sub(rf"^studies\.{_STUDY}(: |\.)", "", str(error))) from None
    path, text = folder / "config.yaml", yaml.safe_dump(settings, sort_keys=False).encode()
    if path.exists() and path.read_bytes() != text:
        command = f"noisyop run --configfile {shlex.quote(str(path))}"
        raise InputError(f"{path} has been edited. Move it away, or run it with: {command}")
    with atomic(path) as temporary:
        temporary.write_bytes(text)
    return path


def _in_words(method: str, row: dict[str, str]) -> list[str]:
    def slope(value: str, interval: str) -> str:
        if not row[value]:
            return "could not be fitted"
        low, high = (float(row[f"{interval}_{end}"]) for end in ("low", "high"))
        return f"{float(row[value]):.3f} ({low:.3f} to {high:.3f})"

    claimed = f"{float(row['theory']):.3f}, {row['theorem']}" if row["theory"] else "none"
    facts = {
        "exponent claimed": claimed,
        "slope of the RMSE": slope("slope", "slope"),
        "  of its bias": slope("bias_slope", "bias"),
        "  of its noise": slope("variance_slope", "variance"),
        "against": row["abscissa"],
        "unmet hypotheses": row["unmet"],
        "advice": row["advice"],
    }
    lines = [f"  {name:<19}{text}" for name, text in facts.items() if text]
    return [f"{method}: {row['verdict']}", *lines]
