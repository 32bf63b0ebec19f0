"""A hole is refused with its place, and whatever is skipped is reported."""

import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from noisyop import InputError
from noisyop.cli.inputs import Sources, read_problem
from noisyop.io.read import read
from noisyop.io.text.fast_path import read_clean_table

T = np.arange(12) / 2
G = np.round(np.sin(T) + 2, 3)
SMOOTH = np.round(np.exp(-abs(T[:, None] - T)), 6)


def text(rows, separator=","):
    return "".join(separator.join(map(str, np.atleast_1d(row))) + "\n" for row in rows)


def changed(rows, where, cell):
    cells = np.array(rows, dtype=object)
    cells[where] = cell
    return cells


@pytest.mark.parametrize(
    ("content", "expected", "message"),
    [
        ("time,counts\n" + text(changed(np.c_[T, G], np.s_[:, 1], "")), "series", "column 2 (c"),
        (text(changed(np.c_[T, G], np.s_[:, 1], "")), "series", "line 1, column 2"),
        (text(changed(np.c_[T, G], np.s_[:, 1], "n.d.")), "series", "line 1, column 2"),
        (text(changed(np.c_[G, G], np.s_[:, 1], "2.5%")), "series", "'2.5%' is not a number"),
        (text(changed(np.c_[T, G], np.s_[3:, 1], "")), "series", "line 1: ragged"),
        ("time,counts\n" + text(changed(np.c_[T, G], (0, 0), "O.0")), "series", "line 2, column 1"),
        ("time,counts\n" + text(changed(np.c_[T, G], (0, 0), "abc")), "series", "line 2, column 1"),
        (text(changed(np.c_[T, G], (0, 0), "O.0")), "series", "line 1, column 1"),
        (text(changed(G, 0, "2.O")), "series", "line 1, column 1"),
        ("g\n" + text(changed(G, 0, "about 2.5")), "series", "line 2, column 1"),
        ("time\n" + text(T), "series", "holds only 'time'"),
        (text(changed(SMOOTH, np.s_[:, 3], "(0.5)")), "matrix", "line 1, column 4"),
        (text(changed(G, 5, "")), "series", "line 6 is empty"),
        ("g\n" + text(changed(G, 0, "")), "series", "line 2 is empty"),
        (text(changed(SMOOTH, 4, "")), "series", "line 5 is empty"),
        (text(changed(SMOOTH, (0, 0), "")), "matrix", "line 1, column 1"),
        (text(changed(SMOOTH, (0, 0), "one")), "matrix", "line 1, column 1"),
        (text(changed(SMOOTH, np.s_[:, 4], "")), "matrix", "line 1, column 5"),
        (text(changed(SMOOTH, np.s_[:, 4], ""), "\t"), "matrix", "line 1, column 5"),
        (text(changed(SMOOTH, np.s_[2:, 0], "")), "matrix", "line 3, column 1"),
        (text(changed(SMOOTH, (3, 0), "#WERT!")), "matrix", "line 4, column 1"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_hole_is_refused_with_its_place(content, expected, message, saved):
    with pytest.raises(InputError, match=re.escape(message)):
        read(saved(content), expected)


@settings(max_examples=150)
@given(
    st.sampled_from([(G[:, None], "series"), (np.c_[T, G], "series"), (SMOOTH, "matrix")]),
    st.tuples(st.integers(0, 11), st.integers(0, 11)),
    st.sampled_from(["", "nan", "#N/A", "O.5", "1..5", "0.5x", "-", "1.2.3"]),
    st.sampled_from([",", ";", "\t"]),
    st.booleans(),
)
def test_no_spoilt_cell_goes_unnoticed(tmp_path_factory, table, where, cell, separator, header):
    values, expected = table
    row, column = where[0], where[1] % values.shape[1]
    if values.shape[1] == 1 and not cell and row in (0, 11):
        return  # a file that is one line shorter
    names = text([list("abcdefghijkl"[: values.shape[1]])], separator) * header
    path = tmp_path_factory.getbasetemp() / "spoilt.csv"
    path.write_text(names + text(changed(values, (row, column), cell), separator))
    with pytest.raises(InputError, match=rf"line {row + 1 + header}\b"):
        read(str(path), expected)


def test_a_blank_line_is_layout_if_something_vouches_for_it(saved):
    spaced = text(G[:5]) + "\n" + text(G[5:])
    for loaded in (
        read(saved(spaced), "series", length=12),
        read(saved(text(G).replace("\n", "\n\n")), "series"),
        read(saved(text(np.c_[T, G][:5]) + ",\n" + text(np.c_[T, G][5:])), "series"),
    ):
        np.testing.assert_array_equal(loaded.values.ravel(), G)
        assert "empty rows were skipped" in " ".join(loaded.notes)


@pytest.mark.parametrize(
    ("where", "message"),
    [(np.s_[:, -1], "line 1, column 12"), (np.s_[:, 0], "line 1, column 1"), (4, "line 5 is")],
)
def test_the_command_refuses_a_matrix_with_an_empty_row_or_edge(where, message, saved):
    K, g = saved(text(changed(SMOOTH, where, "")), "K.csv"), saved(text(G), "g.csv")
    with pytest.raises(InputError, match=message):
        read_problem(Sources(K, g, None, None, None, None), None, None, False, False)


def test_every_margin_is_reported(saved):
    rows = [[f"r{i}", *row, ""] for i, row in enumerate(SMOOTH[:, :2])]
    loaded = read(saved(f"Run 7\n# gain 2\nid,a,b,\n{text(rows)}Total,1,2,\n"), "matrix")
    np.testing.assert_array_equal(loaded.values, SMOOTH[:, :2])
    for skipped in ("line 1 was", "in line 2", "line 3 was", "line 16 on", "columns 1, 4"):
        assert skipped in " ".join(loaded.notes)


def workbook(path, rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(list(row))
    book.save(path)
    return str(path)


def with_results(source, result):
    """As a spreadsheet saves formulas, or XlsxWriter, which puts 0 for each."""
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target := f"{source}.xlsx", "w") as new:
        for name in old.namelist():
            content = old.read(name)
            new.writestr(
                name,
                re.sub(rb"\((.*?)\)</f><v ?(/>|></v>)", rb"(\1)</f><v>%s</v>" % result, content),
            )
    return target


def test_formulas_count_only_with_their_saved_results(tmp_path):
    rows = [["time", "counts"], *([t, f"=({g})"] for t, g in zip(T, G, strict=True))]
    source = workbook(tmp_path / "a.xlsx", rows)
    np.testing.assert_array_equal(read(with_results(source, rb"\1"), "series").values, G)
    for uncomputed in (source, with_results(source, b"0")):
        with pytest.raises(InputError, match="line 2, column 2: the formula has no saved result"):
            read(uncomputed, "series")


def test_holes_in_a_sheet(tmp_path):
    pd.DataFrame({"g": changed(G, 5, np.nan)}).to_excel(tmp_path / "a.xlsx", index=False)
    with pytest.raises(InputError, match="line 7 is empty"):
        read(str(tmp_path / "a.xlsx"), "series")
    with pytest.raises(InputError, match=r"column 2 \(counts\)"):
        read(workbook(tmp_path / "b.xlsx", [["time", "counts"], *T[:, None]]), "series")


@pytest.mark.parametrize(
    ("content", "selector", "expected", "values", "axis"),
    [
        (text(np.c_[T - 2, G]), "", "series", G, T - 2),
        ("g,time\n" + text(np.c_[G, T]), "", "series", G, T),
        ('Run 7\n""\ng\n' + text(G), "", "series", G[:, None], None),
        ("r1,0\nr2,5\nr3,4\n", "", "series", [[0], [5], [4]], None),
        ("Gain: 2.5\n\na 1.5\nb 0.5\n", "", "series", [[1.5], [0.5]], None),
        (text(np.c_[-T, G]), "", "series", G, -T),
        ("time,g\n" + text(np.c_[T**2, G]), "", "series", G, T**2),
        (text(np.c_[T, G, G / 2]), ":3", "series", G / 2, T),
        (text(np.c_[T, G, G / 2]), "", "several", np.c_[G, G / 2], T),
        (text(np.c_[T, G, G / 2]), ":2-3", "matrix", np.c_[G, G / 2], None),
        ("energy,a,b\n" + text(np.c_[T, G, G / 2]), "", "matrix", np.c_[G, G / 2], None),
        (text([["nm", *(T + 400)], *np.c_[T + 0.1, SMOOTH]]), "", "matrix", SMOOTH, None),
        ("Two words\n" + text(SMOOTH[:, :3], " "), "", "matrix", SMOOTH[:, :3], None),
        (text([f"r{i}", *row] for i, row in enumerate(SMOOTH)), "", "matrix", SMOOTH, None),
        (text(np.c_[SMOOTH[0], G]), "", "series", np.c_[SMOOTH[0], G], None),
    ],
    ids=range(15),
)
def test_an_axis_is_told_from_the_data(content, selector, expected, values, axis, saved):
    loaded = read(saved(content) + selector, expected)
    np.testing.assert_array_equal(loaded.values, values)
    np.testing.assert_array_equal(loaded.axis, axis)


@settings(max_examples=150)
@given(
    st.sampled_from([G, np.c_[T, G], SMOOTH, np.c_[1:13, 7 * np.arange(12) % 5].astype(int)]),
    st.sampled_from([",", ";", "\t", "  "]),
    st.sampled_from(["", "Title\n\n", "# a b\n", "a,b\n", "12 12\n", "0\n", "0,1\n"]),
    st.sampled_from(["", "\n\n", "End of data\n", "# done", "1.5\n", "x\n", "\n7\n"]),
    st.sampled_from(["", "", "\n", "# note\n", "nan\n"]),
    st.booleans(),
)
def test_reading_in_one_go_changes_nothing(
    tmp_path_factory, values, separator, head, tail, middle, commas
):
    body = text(values[:10], separator) + middle + text(values[10:], separator)
    path = tmp_path_factory.getbasetemp() / "bulk.csv"
    path.write_text(head + (body.replace(".", ",") if commas and separator != "," else body) + tail)

    def outcome():
        try:
            loaded = read(str(path), "series")
        except InputError as error:
            return str(error)
        return loaded.values.tolist(), loaded.notes, loaded.step

    quick = outcome()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("noisyop.io.text.sections.read_clean_table", lambda *_: None)
        assert quick == outcome()


def test_a_long_clean_file_is_read_in_one_go(tmp_path):
    values = np.random.default_rng(0).random((3000, 2))
    (path := tmp_path / "a.csv").write_text(f"Run 1\na,b\n{text(values)}End of data\n")
    _, run = read_clean_table(path, None, is_matrix=False)
    assert run.lines == range(3, 3003)
    np.testing.assert_array_equal(read(str(path), "series").values, values)


def test_running_out_of_memory_is_one_line(saved, monkeypatch):
    monkeypatch.setattr(np, "loadtxt", lambda *_, **__: np.empty(2**55))
    with pytest.raises(InputError, match=r"^\S+data.csv: there is not enough memory.*\.npy\.$"):
        read(saved(text(G)), "series")


def test_a_comma_in_one_line_does_not_hide_rows_that_spaces_separate(tmp_path):
    (tmp_path / "a.txt").write_text(
        "0,1\n" + "".join(f"{t}  {g}\n" for t, g in zip(T, G, strict=True))
    )
    with pytest.raises(InputError, match="line 1"):
        read(str(tmp_path / "a.txt"), "series")
