"""The last guard: signs that a kernel, its origin, the edges or the noise were misdescribed."""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import uniform_filter1d

from noisyop._typing import Array
from noisyop.remarks import Kind, Remark
from noisyop.solving.kernels.kernel import KernelProblem, peak

_CLEAR = 5.0  # standard deviations


def of_kernel(problem: KernelProblem, kernel: Array, sd: float) -> Iterator[Remark]:
    """For a kernel whose origin was left to the default."""
    top, mode = peak(kernel), problem.given.kernel
    for axis, (origin, n) in enumerate(zip(problem.origin, problem.given.shape, strict=True)):
        line = np.abs(np.moveaxis(kernel, axis, -1)[top[:axis] + top[axis + 1 :]])
        if _is_wrapped(line, sd) and not (mode == "periodic" and len(line) == n):
            text = (
                "The kernel looks wrapped round: it is large at both ends and small between, as "
                "an inverse FFT leaves it. Give the frequency response with kernel spectrum, or "
                "apply numpy.fft.fftshift and use kernel centred."
            )
            yield Remark(Kind.ORIGIN, text)
            return
        # A lopsided kernel may be centred on its peak or on its centre of mass.
        mass = np.where(line > _CLEAR * sd, line, 0)
        off_centre = abs(mass @ (np.arange(len(line)) - origin)) > 1.5 * mass.sum()
        if mode == "centred" and line[origin] < 0.8 * line.max() and off_centre:
            text = (
                f"Lag 0 was taken to be the kernel's middle, index {origin}, but its peak is at "
                f"{top[axis]}, so f is shifted by {origin - top[axis]:+d} samples against g. Give "
                "origin: the index of lag 0, or peak."
            )
            yield Remark(Kind.ORIGIN, text)
            return


def _is_wrapped(line: Array, sd: float) -> bool:
    """Whether the kernel's last entries climb to meet its first."""
    n, width = len(line), max(len(line) // 50, 1)
    if n < 8:
        return False
    envelope = uniform_filter1d(line, width)
    middle = max(envelope[n // 3 : n - n // 3].max(), sd)
    end, start = envelope[n - n // 8 :].max(), envelope[: n // 8].max()
    return bool(min(start, end) > max(4 * middle, 0.02 * envelope.max()))


def of_edges(problem: KernelProblem, f: Array, reach: tuple[int, ...]) -> Iterator[Remark]:
    """Whether the scene seems to go on where it was said to vanish or to repeat."""
    if problem.is_open:
        return
    for axis, origin in enumerate(problem.origin):
        if problem.periodic and _jumps_at_the_seam(np.moveaxis(problem.given.data.mean, axis, 0)):
            text = (
                "g jumps between its last sample and its first, so it does not look periodic. If "
                "it is cut from a longer record, use kernel centred, and give origin."
            )
        elif not problem.periodic and origin and _flares(np.moveaxis(f, axis, 0), reach[axis]):
            text = (
                "f is far larger at the edge of the record than within it, as happens if the scene "
                "goes on beyond it. Unless f is known to vanish there, set outside to unknown."
            )
        else:
            continue
        yield Remark(Kind.EDGES, text)
        return


def _jumps_at_the_seam(g: Array) -> bool:
    steps = np.abs(g - np.roll(g, 1, axis=0)).reshape(len(g), -1).mean(axis=1)
    return bool(len(g) >= 16 and steps[0] > 2.5 * steps[1:].max())


def _flares(f: Array, reach: int) -> bool:
    width = min(reach, len(f) // 4)
    rough = np.abs(np.diff(f, axis=0)).reshape(len(f) - 1, f[0].size).mean(axis=1)
    if width < 2:
        return False
    return bool(max(rough[:width].max(), rough[-width:].max()) > 3 * rough[width:-width].max())


def of_residuals(residuals: Array, correlated: bool) -> tuple[list[Remark], list[Remark]]:
    """The notes and the warnings that they earn. ``correlated`` noise was allowed for."""
    count = int(np.isfinite(residuals).sum())
    r = np.nan_to_num(residuals)
    misfit = float(np.sqrt(np.sum(r**2) / count))
    notes = [Remark(Kind.RESIDUALS, f"The residuals are {misfit:.3g} times the noise.")]
    if misfit > 1.2 + 3 / np.sqrt(2 * count):
        text = (
            f"The residuals contradict the noise: they are {misfit:.3g} times as large. Either the "
            "noise is understated, or the kernel does not describe the data. Check epsilon, "
            "delta, background, origin and outside."
        )
        return notes, [Remark(Kind.MISFIT, text)]
    # A fit makes neighbouring residuals differ. Only what it failed to model makes them alike.
    pairs = (np.moveaxis(r, axis, 0) for axis in range(r.ndim))
    alike = max(float(np.sum(each[1:] * each[:-1])) for each in pairs) / count
    if not correlated and alike > 0.15 + 3 / np.sqrt(count):
        text = (
            "Neighbouring residuals are alike, so the noise is correlated or the kernel does not "
            "describe the data, and the band is too narrow. Give covariance or repeats, or check "
            "delta, background and origin."
        )
        return notes, [Remark(Kind.MISFIT, text)]
    return notes, []


def of_outliers(residuals: Array) -> Iterator[Remark]:
    """The largest of n normal values is about sqrt(2 log n)."""
    sizes = np.abs(np.nan_to_num(residuals))
    if sizes.max() > np.sqrt(2 * np.log(sizes.size)) + _CLEAR:
        index = ", ".join(map(str, peak(sizes)))
        text = (
            f"g[{index}] lies {sizes.max():.0f} standard deviations from the fit, and f is wrong "
            "near it. If it is a hot pixel or a glitch, replace it by the mean of its neighbours, "
            "or give it a large epsilon."
        )
        yield Remark(Kind.OUTLIER, text)
