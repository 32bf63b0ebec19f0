"""Files as instruments and microscopes write them."""

import numpy as np
import pytest
import tifffile

from noisyop import InputError
from noisyop.cli.measurements import iv
from noisyop.io.read import read, read_columns

COUNTS = [int(500 * 0.9**i) + 2 for i in range(40)]
LINES = "".join(f"{count}\n" for count in COUNTS)
PLANES = np.arange(2 * 3 * 8 * 9, dtype=np.uint16).reshape(3, 2, 8, 9)


def test_numbers_under_settings_are_not_joined_to_the_counts(tmp_path):
    (path := tmp_path / "decay.dat").write_text(f"#bins\n40\n#ns\n0.5\n#counts\n{LINES}")
    with pytest.raises(InputError, match=r"may be a setting.*decay\.dat:counts"):
        read(str(path), "series")
    assert read(f"{path}:counts", "series").values.ravel().tolist() == COUNTS


def test_a_section_may_begin_with_its_channel_range(tmp_path):
    (path := tmp_path / "a.Spe").write_text(f"$MEAS_TIM:\n3 4\n$DATA:\n0 39\n{LINES}$ROI:\n0\n")
    assert read(f"{path}:DATA", "series").values.ravel().tolist() == COUNTS


@pytest.mark.parametrize("kind", ["imagej", "ome"])
def test_channels_are_no_planes_of_a_volume(tmp_path, kind):
    tifffile.imwrite(path := tmp_path / "a.tif", PLANES, metadata={"axes": "ZCYX"}, **{kind: True})
    with pytest.raises(InputError, match=r"has 2 channels.*a\.tif:channel1"):
        read(str(path), "series")
    np.testing.assert_array_equal(read(f"{path}:channel2", "series").values, PLANES[:, 1])
    np.testing.assert_array_equal(read(f"{path}:stack", "series").values, PLANES)


def test_an_alpha_plane_is_dropped_if_it_is_opaque(tmp_path):
    image = np.stack([PLANES[0, 0], np.full((8, 9), 65535, np.uint16)], axis=-1)
    options = {
        "photometric": "minisblack",
        "extrasamples": ["unassalpha"],
        "planarconfig": "contig",
    }
    tifffile.imwrite(path := tmp_path / "a.tif", image, **options)
    np.testing.assert_array_equal(read(str(path), "series").values, PLANES[0, 0])
    image[2, 3, 1] = 0
    tifffile.imwrite(path, image, **options)
    with pytest.raises(InputError, match="row 3, column 4 is transparent"):
        read(str(path), "series")


def test_a_regressions_table_may_have_missing_values_but_no_typing_slips(tmp_path):
    rows = "Y,X,W\n1.5,2.5,3.5\nNA,2.5,3.1\n1.2,,3.3\n1.1,2.1,3.2\n1.3,2.2,3.9\n"
    (path := tmp_path / "a.csv").write_text(rows)
    assert np.isnan(read_columns(str(path), ["Y", "X", "W"])[0]).sum() == 2
    with pytest.raises(InputError, match="names 2 instruments"):
        iv(str(path), w=["X", "W"], out=tmp_path / "f.csv")
    path.write_text(rows.replace("NA", "1.O"))
    with pytest.raises(InputError, match="line 3"):
        read_columns(str(path), ["Y"])
