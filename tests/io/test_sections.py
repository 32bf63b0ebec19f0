import numpy as np
import pytest

from noisyop import InputError
from noisyop.io.read import read

K = np.array([[0.5, 1.25, 3.5], [2.5, 0.75, 1.5], [4.5, 6.5, 0.25], [1.75, 2.25, 8.5]])


def rows(values):
    return "".join(" ".join(map(str, row)) + "\n" for row in values)


@pytest.mark.parametrize(
    "layout",
    [
        "[REVISION]\n2\n[MATRIX]\n{}[SD]\n{}[END]\n",
        "[Matrix]\nin counts\na b c\n{}\n[SD]\n{}",
        "Matrix:\n{}SD:\n{}",
        "Run 7\nMatrix (4 rows)\n4 3\n{}\n\nSD of each entry\n{}",
        "# matrix\n{}# sd\n{}",
        "$MATRIX:\n{}$SD:\n{}",
    ],
)
def test_a_section_by_its_title(layout, saved):
    source = saved(layout.format(rows(K), rows(K / 4)))
    np.testing.assert_array_equal(read(f"{source}:MATRIX", "matrix").values, K)
    np.testing.assert_array_equal(read(f"{source}:sd", "matrix").values, K / 4)
    np.testing.assert_array_equal(read(f"{source}:sd:2", "series").values, K[:, 1] / 4)


@pytest.mark.parametrize("selector", ["", ":MATIRX"])
def test_without_the_right_title_the_sections_are_listed(selector, saved):
    source = saved(f"[MATRIX]\n{rows(K)}[SD]\n{rows(K)}")
    with pytest.raises(InputError, match=r"'MATRIX', 'SD' .* as in data.csv:SD"):
        read(source + selector, "matrix")


def test_a_section_has_the_lines_of_its_file_and_no_twin(saved):
    source = saved(f"[A]\n{rows(K)}[B]\n{rows(K).replace('2.5', '2.S')}[A]\n{rows(K)}")
    with pytest.raises(InputError, match="line 8, column 1"):
        read(f"{source}:B", "matrix")
    with pytest.raises(InputError, match="lines 1 and 11 both fit"):
        read(f"{source}:A", "matrix")


def test_a_slip_does_not_end_a_section(saved):
    source = saved(f"g\n{rows(K[:, :2]).replace('4.5', 'abc')}sd\n{rows(K[:, :2])}")
    with pytest.raises(InputError, match="line 4, column 1"):
        read(f"{source}:g", "matrix")
    assert "lines 7 to 11" in read(f"{source}:sd", "matrix").notes[0]
