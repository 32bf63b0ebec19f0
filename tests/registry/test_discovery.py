import sys

import pytest
from project import Project

from noisyop.errors import InputError
from noisyop.registry import discovery
from noisyop.registry.traits import Traits
from noisyop.study.config import validate_config
from noisyop.study.resolve import resolve_studies
from noisyop.theorems import Setting

SPELLINGS = [
    ("import noisyop.parameters as P", "P.Positive"),
    ("from noisyop.parameters import Positive as Pos", "Pos"),
    ("import noisyop.parameters", "noisyop.parameters.Positive"),
    ("import noisyop as no", "no.parameters.Positive"),
    ("from noisyop import parameters", "parameters.Positive"),
    ("from noisyop.parameters import *", "Positive"),
    ("import noisyop.parameters as P", "'P.Positive'"),
    ("import noisyop.parameters as P", "P.Positive | None"),
    ("import typing as T, noisyop.parameters as P", "T.Optional['P.Positive']"),
    (
        "from typing import Union, Literal as L\nimport noisyop.parameters as P",
        "Union[P.Positive, L['a']]",
    ),
    (
        "from typing import Annotated\nimport noisyop.parameters as P",
        "Annotated[P.Positive, len('m')]",
    ),
    (
        "from typing import Annotated\nimport annotated_types as A\nLOW = 0",
        "Annotated[float, A.Gt(LOW)]",
    ),
    ("from typing import Annotated\nfrom pydantic import Field", "Annotated[float, Field(gt=0)]"),
    ("import noisyop.parameters as P\nRate = P.Positive\nSpeed = Rate", "Speed"),
    ("import typing, noisyop.parameters as P\nRate: typing.TypeAlias = 'P.Positive'", "Rate"),
    ("from __future__ import annotations\nimport noisyop.parameters as P", "P.Positive"),
    ("try:\n    import noisyop.parameters as P\nexcept ImportError:\n    P = None", "P.Positive"),
    ("from kinds import Rate", "Rate"),
    ("import kinds", "kinds.Rate"),
]


def entry(folder, head, annotation):
    (folder / "kinds.py").write_text("from noisyop.parameters import Positive as Rate")
    (folder / "mine.py").write_text(f"{head}\ndef f(observation, k: {annotation} = 1): pass\n")
    return discovery.find("method", f"{folder}/mine.py:f")


@pytest.fixture(autouse=True)
def own_path(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", sys.dont_write_bytecode)


@pytest.mark.parametrize(("head", "annotation"), SPELLINGS)
def test_every_spelling_is_checked_in_a_file_and_in_a_function(tmp_path, head, annotation):
    named = entry(tmp_path, head, annotation)
    for each in (named, discovery.find("method", named.function)):
        assert each.check({"k": "2e0"}) == {"k": 2.0}
        for wrong in (-1, True, float("inf"), "many"):
            with pytest.raises(InputError, match="k cannot be"):
                each.check({"k": wrong})


def test_a_type_that_is_imported_only_for_checkers_is_known(tmp_path):
    head = "import typing\nif typing.TYPE_CHECKING:\n    from noisyop.parameters import Positive"
    with pytest.raises(InputError, match="greater than 0"):
        entry(tmp_path, head, "'Positive'").check({"k": -1})


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("import absent", "ModuleNotFoundError: No module named 'absent'"),
        ("raise SystemExit(2)", "SystemExit.*__main__"),
        ("def f(:", "not valid Python"),
        ("def g(K, g): ...", "no function 'f'"),
        ("f = 3", "is a int"),
        ("class f: ...", "Name an instance"),
        ("import noisyop\nf = noisyop.method(matrix_fre=True)(abs)", "Did you mean 'matrix_free'"),
        ("import noisyop\nf = noisyop.method(workspace='big')(abs)", "workspace cannot be"),
    ],
)
def test_a_file_that_cannot_be_described_says_why(tmp_path, source, message):
    (tmp_path / "mine.py").write_text(source)
    with pytest.raises(InputError, match=message):
        discovery.find("method", f"{tmp_path}/mine.py:f")


@pytest.mark.parametrize(
    ("head", "annotation"),
    [
        ("class Positive: pass", "Positive"),
        ("import numpy as np", "float | np.ndarray"),
        ("A = 'B'\nB = 'A'", "A"),
        ("", "'the strength, in volts'"),
    ],
)
def test_a_type_that_is_not_ours_is_left_to_the_function(tmp_path, head, annotation):
    assert entry(tmp_path, head, annotation).check({"k": -1}) == {"k": -1}


def test_an_alias_of_bool_takes_a_truth_value(tmp_path):
    assert entry(tmp_path, "Flag = bool", "Flag").check({"k": True}) == {"k": True}


def test_a_plug_in_hides_no_standard_module_but_finds_its_helpers(tmp_path):
    project = Project(tmp_path)
    (project / "own").mkdir()
    for name in ("operator", "statistics"):
        (project / f"own/{name}.py").write_text("raise SystemExit('hidden')")
    (project / "own/pytest.py").write_text("VALUE = 2")  # named like an installed package
    (project / "top.py").write_text("VALUE = 4")
    (project / "own/signal.py").write_text(
        "import pytest, signal, statistics, top\n"
        "def f(basis): return signal.SIGINT.name, statistics.mean([pytest.VALUE, top.VALUE])"
    )
    script = "from noisyop.registry.discovery import find\n"
    script += "print(find('signal', 'own/signal.py:f').function(0))"
    assert project.execute([sys.executable, "-P", "-c", script]).text == "('SIGINT', 3)\n"


def test_a_constant_of_the_users_own_is_no_declaration(tmp_path):
    constants = 'WORKSPACE = "/scratch"\nNEEDS_MATRIX = True\nEXTRA = "notes"\nSQUARE = True\n'
    (tmp_path / "mine.py").write_text(f"{constants}def f(observation): ...")
    assert discovery.find("method", f"{tmp_path}/mine.py:f").traits == Traits(square=True)


TWO_METHODS = """
import noisyop
WORKSPACE, EXACT_OPERATOR = 2, True
def inherits(observation): ...
@noisyop.method(exact_operator=False, theorem=lambda _: noisyop.theorems.Theorem("own", 0.1))
def declares(observation): ...
costly = noisyop.method(cost="iterative")(inherits)
"""


def test_the_decorator_holds_for_one_function_and_overrides_its_file(tmp_path):
    (tmp_path / "mine.py").write_text(TWO_METHODS)
    inherits, declares, costly = (
        discovery.find("method", f"{tmp_path}/mine.py:{x}")
        for x in ("inherits", "declares", "costly")
    )
    assert inherits.traits == Traits(workspace=2, exact_operator=True)
    assert costly.traits == Traits(workspace=2, exact_operator=True, cost="iterative")
    assert (declares.traits.workspace, declares.traits.exact_operator) == (2, False)
    assert [x.theorem(Setting(1, 2, 1, 1)).exponent for x in (inherits, declares)] == [0.4, 0.1]


@pytest.mark.parametrize("arguments", ["K, g", "observation"])
def test_nothing_else_in_a_file_changes_its_study(tmp_path, arguments):
    def study(rest, decorator=""):
        (tmp_path / "mine.py").write_text(
            f"import noisyop\n{decorator}\ndef f({arguments}): ...\n{rest}"
        )
        section = {"operator": "convolution", "signal": {"name": "dense", "s": 1.5}}
        section["methods"] = [f"{tmp_path}/mine.py:f"]
        return resolve_studies(validate_config({"studies": {"a": section}}))

    rest = "EXTRA = 'notes'\ndef other(units):\n    for _ in range(3):\n        units.K"
    assert study(rest) == study("") != study("", "@noisyop.method(cost='iterative')")


@pytest.mark.parametrize(
    ("signature", "supplied", "plain"),
    [
        ("A, y, delta", [], True),
        ("matrix, data", [], True),
        ("X, t", ["t"], True),
        ("K, g=None", [], True),
        ("seen, kappa", ["kappa"], False),
        ("seen, kappa=1", [], False),
        ("seen, s, t", [], False),
        ("observation, kappa", [], False),
    ],
)
def test_arrays_under_any_names_are_told_from_an_observation(signature, supplied, plain):
    assert discovery.find("method", eval(f"lambda {signature}: 0"), supplied).plain is plain
