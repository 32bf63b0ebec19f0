from pathlib import Path

import pytest
from project import Project
from snakemake.cli import parse_args, parse_config

import noisyop
from noisyop.workflow.running import snakemake_command


@pytest.mark.parametrize(
    "spelling",
    [
        "--config aa=1 bb=2",
        "-C aa=1 bb=2",
        "--config=aa=1 -C bb=2",
        "-Caa=1 --keep-going --config bb=2",
    ],
)
def test_every_spelling_of_config_reaches_snakemake(spelling):
    path = Path('Aim 1: run #2 "é\\.yaml')  # none of it may be read as YAML
    command = snakemake_command(path, ["--cores", "1", *spelling.split(), "check"])
    given = parse_args(command[4:])[1]
    assert parse_config(given.config) == {"aa": 1, "bb": 2, "file": str(path.absolute())}
    assert given.targets == ["check"]


def test_the_version_and_the_parameter_types(tmp_path):
    assert Project(tmp_path).noisyop("--version").text == f"noisyop {noisyop.__version__}\n"
    assert noisyop.parameters.Positive
