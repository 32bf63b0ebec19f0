import shutil

import pytest
from project import ROOT

from noisyop import InputError
from noisyop.io import manifest


def contents(folder):
    return {x.read_bytes() for x in folder.rglob("*") if x.is_file() and ".written" not in x.parts}


def test_a_foreign_file_is_never_replaced(tmp_path):
    (tmp_path / "rates.tex").write_bytes(b"mine")
    with pytest.raises(InputError, match=r"rates\.tex was not written by noisyop"):
        manifest.write(tmp_path, "tables", {"risk.csv": b"1", "rates.tex": b"2"})
    assert contents(tmp_path) == {b"mine"}


def test_edited_and_foreign_files_outlast_withdrawals(tmp_path):
    (tmp_path / "outdated").mkdir()
    (tmp_path / "outdated/c").write_bytes(b"mine")
    manifest.write(tmp_path, "tables", {"a": b"1", "figures/b": b"2", "c": b"3"})
    assert manifest.is_intact(tmp_path)
    (tmp_path / "a").write_bytes(b"edited")
    assert not manifest.is_intact(tmp_path)
    assert manifest.withdraw(tmp_path)
    assert not manifest.withdraw(
        tmp_path
    )  # a second refusal must not displace the first one's files
    assert (tmp_path / "outdated/figures/b").read_bytes() == b"2"
    manifest.discard_outdated(tmp_path)
    assert contents(tmp_path) == {b"mine", b"edited", b"3"}


def test_a_folder_from_before_the_ledger_is_recognised(tmp_path):
    shutil.unpack_archive(ROOT / "tests/study/format-1.zip", tmp_path)
    (tmp_path / "notes.csv").write_bytes(b"mine")
    manifest.refuse_foreign(tmp_path, ["risk.csv", "studies.json"])
    manifest.withdraw(tmp_path)
    assert [path.name for path in tmp_path.glob("*.csv")] == ["notes.csv"]
