"""TIFF and PNG images, with their values as stored: nothing is rescaled."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import tifffile
from PIL import Image

from noisyop.errors import InputError
from noisyop.io.arrays import check_entries
from noisyop.io.variables import Variable, Variables

_COLOURS = ("red", "green", "blue")


def open_tiff(path: Path) -> Variables:
    """A stack has its planes along the first axis. Pages of one size are a stack."""
    with tifffile.TiffFile(path) as file:
        _check_whole(file)
        series, page = file.series, file.series[0].keyframe
        layouts = {(each.shape, each.axes) for each in series}
        names = [each.name or str(number) for number, each in enumerate(series, 1)]
        if len(series) == 1 or (len(layouts) == 1 and not any(each.name for each in series)):
            groups = {"": list(range(len(series)))}
        else:
            groups = {name: [number] for number, name in enumerate(names)}
        variables: Variables = {}
        for name, members in groups.items():
            first = series[members[0]]
            shape = (len(members),) * (len(members) > 1) + first.shape
            load = partial(_tiff_values, path, members)
            if _is_colour(first):
                axis = -1 if first.axes.endswith("S") else -3
                variables |= _channels(name, shape, load, axis)
            elif axis_name := _channel_axis(first):
                variables |= _numbered_channels(name, first, shape, load, axis_name)
            else:
                inverted = ("the values were read as stored, although 0 is shown as white",)
                variables[name] = Variable(shape, load, inverted * (page.photometric == 0))
    return variables


def open_png(path: Path) -> Variables:
    with path.open("rb") as file:
        header = file.read(26)
    shape = int.from_bytes(header[20:24]), int.from_bytes(header[16:20])
    depth, is_grey = header[24], header[25] == 0
    check_entries(shape, "the image")
    if depth == 16 and not is_grey:  # Pillow would keep 8 of the 16 bits
        raise InputError("has 16 bits with colour or transparency. Save it as grey, or as TIFF.")

    def load() -> Any:
        with Image.open(path, formats=["PNG"]) as image:
            if getattr(image, "n_frames", 1) > 1:
                raise InputError("is an animation. Save its frames as a TIFF stack.")
            return np.asarray(image if is_grey else image.convert("RGBA"))

    return {"": Variable(shape, load)} if is_grey else _channels("", (*shape, 4), load, -1)


def write_tiff(file: IO[bytes], images: Mapping[str, Any]) -> None:
    """Each image or stack as a named series. Most programs show the first."""
    with tifffile.TiffWriter(file) as writer:
        for name, image in images.items():
            writer.write(np.atleast_2d(image), photometric="minisblack", metadata={"name": name})


def _is_colour(series: Any) -> bool:
    """tifffile labels any stack of 3 or 4 planes as RGB, unless its writer says otherwise."""
    is_stack = series.kind == "shaped" and not series.axes.endswith("S")
    return "S" in series.axes and series.keyframe.photometric in (2, 6) and not is_stack


def _channel_axis(series: Any) -> str:
    """The channels of ImageJ or OME, or grey with alpha. tifffile's own stacks have neither."""
    if "C" in series.axes and series.kind in ("imagej", "ome"):
        return "C"
    return (
        "S"
        if "S" in series.axes
        and any(series.keyframe.extrasamples)
        and series.shape[series.axes.index("S")] == 2
        else ""
    )


def _numbered_channels(
    name: str, series: Any, shape: tuple[int, ...], load: Callable[[], Any], axis_name: str
) -> Variables:
    """A channel must be named, since channels are no planes of a volume. Alpha must be opaque."""
    axis = series.axes.index(axis_name) - len(series.axes)
    prefix = f"{name}/".lstrip("/")
    single = tuple(np.delete(shape, axis).tolist())

    def channel(number: int | None) -> Any:
        planes = np.moveaxis(load().reshape(shape), axis, 0)
        if axis_name == "S":
            _check_opaque(planes[1])
        elif number is None:
            raise InputError(
                f"has {len(planes)} channels. Name one, as in FILE:{prefix}channel1, or if they "
                f"are the planes of a stack, give FILE:{prefix}stack"
            )
        return np.atleast_2d(planes[number or 0].squeeze())

    variables = {name: Variable(single, partial(channel, None))}
    if axis_name == "C":
        variables[f"{prefix}stack"] = Variable(shape, load, by_name_only=True)
        for number in range(shape[axis]):
            one = Variable(single, partial(channel, number), by_name_only=True)
            variables[f"{prefix}channel{number + 1}"] = one
    return variables


def _check_opaque(alpha: Any) -> None:
    if (alpha != alpha.max()).any():
        row, column = np.argwhere(alpha != alpha.max())[0][-2:]
        raise InputError(
            f"row {row + 1}, column {column + 1} is transparent, so its value is unknown. "
            "Crop the image, or save it without transparency."
        )


def _check_whole(file: tifffile.TiffFile) -> None:
    """tifffile returns the planes that a truncated stack still has, and only logs the rest."""
    last, handle = file.pages[-1], file.filehandle
    handle.seek(file.pages.next_page_offset or 0)
    points_on = any(handle.read(file.tiff.offsetsize))
    end = max(map(sum, zip(last.dataoffsets, last.databytecounts, strict=True)), default=0)
    promised = (file.imagej_metadata or {}).get("images", 1)
    found = sum(each.size // each.keyframe.size for each in file.series)
    if points_on or end > handle.size or found < promised:
        raise InputError("is cut short: part of the image is missing. Save or copy it again.")


def _tiff_values(path: Path, members: list[int]) -> Any:
    with tifffile.TiffFile(path) as file:
        series = [file.series[member] for member in members]
        if any(page is None for each in series for page in each.pages):
            raise InputError("lacks some of its planes. Keep the files of one stack together.")
        planes = [each.asarray() for each in series]
    return np.atleast_2d((planes[0] if len(planes) == 1 else np.stack(planes)).squeeze())


def _channels(name: str, shape: tuple[int, ...], load: Callable[[], Any], axis: int) -> Variables:
    """A colour image is one array only if it is grey. Otherwise a channel must be named."""

    def channel(number: int | None) -> Any:
        planes = np.moveaxis(load(), axis, 0)
        if len(planes) == 4:
            _check_opaque(planes[3])
        if number is None and (planes[1:3] != planes[0]).any():
            red = f"{name}/red".lstrip("/")
            raise InputError(f"is a colour image. Name a channel, as in FILE:{red}")
        return planes[number or 0]

    grey = tuple(np.delete(shape, axis).tolist())
    return {name: Variable(grey, partial(channel, None))} | {
        f"{name}/{colour}".lstrip("/"): Variable(grey, partial(channel, number), by_name_only=True)
        for number, colour in enumerate(_COLOURS)
    }
