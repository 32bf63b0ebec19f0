from pathlib import Path

import pytest
from project import Project
from snakemake.cli import parse_args, parse_config

import noisyop
from noisyop.workflow.running import snakemake_command


@pytest.mark.parametrize(
    "spelling",
    ["--config a=1 b=2", "-C a=1 b=2", "--config=a=1 -C b=2", "-Ca=1 --keep-going --config b=2"],
)
def test_every_spelling_of_config_reaches_snakemake(spelling):
    path = Path('Aim 1: run #2 "é\\.yaml')  # none of it may be read as YAML
    command = snakemake_command(path, ["--cores", "1", *spelling.split(), "check"])
    given = parse_args(command[4:])[1]
    assert parse_config(given.config) == {"a": 1, "b": 2, "file": str(path.absolute())}
    assert given.targets == ["check"]


def test_the_version_and_the_parameter_types(tmp_path):
    assert Project(tmp_path).noisyop("--version").text == f"noisyop {noisyop.__version__}\n"
    assert noisyop.parameters.Positive
