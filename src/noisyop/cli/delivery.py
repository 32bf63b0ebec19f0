"""What ``solve`` and ``iv`` hand back: a file, a figure and a summary."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from noisyop.errors import InputError
from noisyop.io.files import atomic
from noisyop.io.read import locate
from noisyop.remarks import Kind, Remark
from noisyop.solving import output
from noisyop.solving.solution import Solution

_SOFTWARE = "noisyop"  # in the metadata of a PNG file


def checked_outputs(out: Path, plot: Path | None, sources: Iterable[str]) -> Path:
    """The figure's path, once it is sure that neither file would replace an input."""
    inputs = [locate(source)[0] for source in sources]
    output.check_target(out, output.SUFFIXES, inputs)
    plot = plot or _free_figure_name(out)
    output.check_target(plot, (".png", ".pdf", ".svg"), inputs)
    return plot


def _free_figure_name(out: Path) -> Path:
    """OUT.png, which the user did not name, may be a picture of their own. Then OUT-2.png."""
    path, number = out.with_suffix(".png"), 1
    while path.exists() and not _is_our_figure(path):
        number += 1
        path = out.with_name(f"{out.stem}-{number}.png")
    return path


def _is_our_figure(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return f"Software\0{_SOFTWARE}".encode() in file.read(1024)
    return False


def check_bits(bits: int, out: Path) -> None:
    if bits != 32 and (bits != 16 or out.suffix.lower() not in output.TIFF):
        raise InputError(f"--bits cannot be {bits} for {out}. Give 16 or 32, and a .tif file.")


def with_file_notes(solution: Solution, notes: Iterable[str]) -> Solution:
    """How the files were read comes first in the summary."""
    return replace(solution, notes=(*(Remark(Kind.INPUT, x) for x in notes), *solution.notes))


def deliver(
    solution: Solution, out: Path, plot: Path, x_label: str, data_label: str, bits: int = 32
) -> None:
    output.write(solution, out, bits)
    if bits == 16:
        print(output.rounding_loss(solution.f))
    with atomic(plot) as temporary:
        figure = solution.plot(x_label, data_label)
        kind = plot.suffix[1:].lower()
        metadata = {"Software": _SOFTWARE} if kind == "png" else None
        figure.savefig(temporary, format=kind, dpi=130, metadata=metadata)
    print(f"{solution.summary()}\nWrote {out} and {plot}.")
