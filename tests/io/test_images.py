import numpy as np
import pytest
import tifffile
from PIL import Image

from noisyop import InputError
from noisyop.io.formats.images import write_tiff
from noisyop.io.read import read

STACK = np.random.default_rng(0).integers(0, 2**16, (3, 5, 4)).astype("u2")
IMAGE, COLOUR = STACK[0], np.moveaxis(STACK // 256, 0, -1).astype("u1")


def page_by_page(path, stack):
    with tifffile.TiffWriter(path) as writer:
        for plane in stack:
            writer.write(plane)


def by_pillow(path, stack, **options):
    first, *rest = map(Image.fromarray, stack)
    first.save(path, save_all=True, append_images=rest, **options)


@pytest.mark.parametrize(
    "stack", [STACK, STACK.astype("f4") / 7, STACK[:1]], ids=["u2", "f4", "one"]
)
@pytest.mark.parametrize(
    "write",
    [
        lambda path, stack: tifffile.imwrite(path, stack, photometric="minisblack", byteorder=">"),
        lambda path, stack: tifffile.imwrite(
            path, stack, imagej=True, compression="zlib", metadata={"axes": "ZYX"}
        ),
        page_by_page,
        by_pillow,
        lambda path, stack: by_pillow(path, stack, compression="tiff_lzw"),
    ],
)
def test_a_tiff_keeps_its_values(write, stack, tmp_path):
    write(tmp_path / "a.tif", stack)
    values = read(str(tmp_path / "a.tif"), "series").values
    np.testing.assert_array_equal(values, stack.squeeze())


@pytest.mark.filterwarnings("ignore:.*stored as RGB")
@pytest.mark.parametrize("planes", [3, 4])
def test_planes_that_tifffile_labels_as_colours_by_default_are_a_stack(planes, tmp_path):
    stack = np.random.default_rng(1).random((planes, 6, 5))
    tifffile.imwrite(tmp_path / "a.tif", stack)
    np.testing.assert_array_equal(read(str(tmp_path / "a.tif"), "series").values, stack)


@pytest.mark.parametrize("write", [page_by_page, by_pillow])
@pytest.mark.parametrize("share", [0.35, 0.5, 0.67, 0.9])
def test_a_truncated_stack_is_refused(write, share, tmp_path):
    write(path := tmp_path / "a.tif", np.tile(STACK, (1, 8, 8)))
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(InputError, match="copy it again"):
        read(str(path), "series")


@pytest.mark.parametrize(
    ("image", "expected"),
    [
        (Image.fromarray(IMAGE), IMAGE),
        (Image.fromarray(COLOUR[..., 0]).convert("RGBA"), COLOUR[..., 0]),
        (Image.fromarray(COLOUR[..., 0]).convert("RGB").quantize(), COLOUR[..., 0]),
    ],
    ids=["16 bits", "grey as colour", "palette"],
)
def test_a_png_keeps_its_values(image, expected, tmp_path):
    image.save(tmp_path / "a.png")
    np.testing.assert_array_equal(read(str(tmp_path / "a.png"), "series").values, expected)


@pytest.mark.parametrize("name", ["a.png", "a.tif"])
def test_a_colour_image_needs_a_channel_and_no_transparency(name, tmp_path):
    Image.fromarray(COLOUR).save(path := tmp_path / name)
    np.testing.assert_array_equal(read(f"{path}:green", "series").values, COLOUR[..., 1])
    with pytest.raises(InputError, match=f"{name}:red"):
        read(str(path), "series")
    holed = np.dstack([COLOUR, np.full(IMAGE.shape, 255, "u1")])
    holed[2, 1, 3] = 0
    Image.fromarray(holed).save(path)
    with pytest.raises(InputError, match="row 3, column 2 is transparent"):
        read(f"{path}:red", "series")


def test_what_is_written_reads_back(tmp_path):
    with (path := tmp_path / "a.tif").open("w+b") as file:
        write_tiff(file, {"f": STACK, "upper": STACK + 0.5})
    np.testing.assert_array_equal(tifffile.imread(path), STACK)
    np.testing.assert_array_equal(read(f"{path}:upper", "series").values, STACK + 0.5)
