"""Checks of a fit: signs that the noise, the operator or its edges were misdescribed.

Every check runs on every problem, whatever solved it. Each yields its warnings.
"""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter, uniform_filter1d

from noisyop._typing import Array
from noisyop.errors import Kind, Remark
from noisyop.measurement.kernels import MeasuredKernel, peak
from noisyop.measurement.problem import Fit, InverseProblem
from noisyop.noise.estimation import MEDIAN_MODULUS
from noisyop.noise.models import NoiseModel

Problem = InverseProblem[Any]

_CLEAR = 5.0  # standard deviations
_OUTLIER = 3.0  # standard deviations beyond the largest that chance gives
_CONTRADICTION = 2.0  # the factor between a stated and a seen level that earns a warning
_MATTERS = 1.2  # the least factor by which that must change the whole noise of a row
_MUCH_NEGATIVE = 0.03  # of the sum of |f|
_BY_CHANCE = 6.0  # standard deviations that noise may take an entry below 0
# A prior learns from the visible directions how fast detail fades. With few it cannot. With some
# more it can, unless the estimate's detail has not faded by the last of them. The four limits
# trade false alarms against wrong answers, in benchmarks/panel.py and benchmarks/unseen.py.
_FEW_DIRECTIONS, _SOME_DIRECTIONS = 8, 36
_UNFADED = 0.2  # of the estimate's norm, in detail at the limit of resolution
_UNSURE = 0.25  # and in its standard errors

_FAILED = Remark(
    Kind.FAILED,
    "The method gave up and returned 0: the matrix that it inverts is too near singular. "
    "Check delta, lower the level, or use auto.",
)


def diagnose(problem: Problem, fit: Fit, method: str, nonnegative: bool) -> list[Remark]:
    """All warnings: those about the input first, since they may explain the rest."""
    warnings = [*check_origin(problem), *check_edges(problem, fit), *check_noise(problem, fit)]
    if fit.failed:
        return [*warnings, _FAILED]
    misfit = list(check_misfit(problem, fit))
    return [
        *warnings,
        *(misfit or check_resolution(problem, fit)),
        *check_outliers(problem, fit),
        *(check_sign(fit, method, bool(misfit)) if nonnegative else ()),
    ]


def describe(problem: Problem, fit: Fit) -> Iterator[Remark]:
    """The notes on the noise that was assumed, and on how the fit bears it out."""
    for name, noise in ("delta", problem.operator.noise), ("epsilon", problem.noise):
        raised = noise.raised_by**0.5 if noise.is_estimated else 1  # a stated one gets a warning
        low, high = raised * noise.sd.min(), raised * noise.sd.max()
        span = f"{low:.3g}" if low == high else f"{low:.3g} to {high:.3g}"
        yield Remark(Kind.NOISE, f"{name} = {span} ({noise.source}).")
    if problem.noise.colour:
        text = "The noise of g is correlated from sample to sample. Its spectrum was estimated."
        yield Remark(Kind.NOISE, text)
    yield from (*problem.notes, *fit.notes)
    if counts := Counter(x.kind for x in fit.features if x.probability > 0.5):
        found = ", ".join(f"{count} {kind}{'s' * (count > 1)}" for kind, count in counts.items())
        yield Remark(Kind.METHOD, f"Sharp features were found: {found}.")
    yield Remark(Kind.RESIDUALS, f"The residuals are {_misfit(fit):.3g} times the noise.")
    if fit.visible and fit.visible < _coarse_limit(fit) and not any(check_resolution(problem, fit)):
        length = _resolution(fit.visible, fit.f)
        text = (
            f"Detail narrower than about {length:.0f} samples would not show, nor widen the band."
        )
        yield Remark(Kind.HIDDEN_DETAIL, text)
    yield from _suggest_nonnegative(problem, fit)


def check_noise(problem: Problem, fit: Fit) -> Iterator[Remark]:
    """A guessed level, or a stated one that the data contradict by enough to matter."""
    of_operator, of_data = problem.operator.noise, problem.noise
    # An error of delta in each entry of K adds delta |f| to the noise of a row.
    size = problem.f_unit * float(np.hypot.reduce(fit.f.ravel())) or 1e-300
    yield from of_operator.warnings
    yield from _check_level(of_operator, "delta", float(np.median(of_data.sd)) / size)
    rest = float(np.median(of_operator.sd)) * size
    # A doubtful colour errs on the large side, which does no harm where K's noise is far larger.
    is_harmless = (
        of_data.colour and np.hypot(rest, _CONTRADICTION * of_data.sd.max()) < _MATTERS * rest
    )
    yield from (x for x in of_data.warnings if not (is_harmless and x.kind == Kind.NOISE_GUESSED))
    # Differences of g hold some signal too. Noise that large would show in the residuals.
    if of_data.raised_by > 1 or (of_data.seen or 0) < of_data.sd.max() or _misfit(fit) > _MATTERS:
        yield from (contradictions := list(_check_level(of_data, "epsilon", rest)))
        if fit.understated > _MATTERS**2 and not (contradictions or of_data.is_estimated):
            text = (
                "The stated noise is contradicted by the residuals, so the estimate and its band "
                f"take it to be {fit.understated**0.5:.3g} times as large. Check epsilon and delta."
            )
            yield Remark(Kind.NOISE_CONTRADICTED, text)


def check_misfit(problem: Problem, fit: Fit) -> Iterator[Remark]:
    """Residuals that are larger than the noise, or more alike than its errors are."""
    count, misfit = np.count_nonzero(np.isfinite(fit.whitened)), _misfit(fit)
    options = "background, origin and outside" if _kernel_of(problem) else "and background"
    # A fit makes neighbouring residuals differ. Only what it failed to model makes them alike.
    residuals = np.nan_to_num(fit.whitened)
    lines = (np.moveaxis(residuals, axis, 0) for axis in range(residuals.ndim))
    alike = max(float(np.sum(each[1:] * each[:-1])) for each in lines) / count
    if misfit > 1.2 + 3 / np.sqrt(2 * count):
        text = (
            f"The residuals contradict the noise: they are {misfit:.3g} times as large. Either the "
            "noise is understated, or K does not describe the data, or the method smooths too "
            f"much. Check epsilon, delta, {options}."
        )
        yield Remark(Kind.MISFIT, text)
    elif not problem.noise.colour and alike > 0.15 + 3 / np.sqrt(count):
        text = (
            "Neighbouring residuals are alike, so the band is too narrow. Either the noise is "
            "correlated, or K does not describe the data, or the method smooths too much. Give "
            f"covariance or repeats, or check delta, {options}."
        )
        yield Remark(Kind.MISFIT, text)


def check_outliers(problem: Problem, fit: Fit) -> Iterator[Remark]:
    """A datum far from the fit. The largest of n normal values is about sqrt(2 log n)."""
    # A stray count where the fit expects none is no outlier, so its own variance counts too.
    sd = np.fmax(fit.residual_sd, np.sqrt(problem.data_variance(problem.g)))
    sizes = np.abs(problem.g - fit.fitted) / sd
    usual = max(float(np.nanmedian(sizes)) / MEDIAN_MODULUS, 1.0)
    sizes = np.nan_to_num(sizes)
    if sizes.max() > usual * (np.sqrt(2 * np.log(sizes.size)) + _OUTLIER):
        index = ", ".join(map(str, peak(sizes)))
        text = (
            f"g[{index}] lies {sizes.max():.0f} standard deviations from the fit, and f is wrong "
            "near it. If it is a hot pixel or a glitch, replace it by the mean of its neighbours, "
            "or give it a large epsilon."
        )
        yield Remark(Kind.OUTLIER, text)


def check_resolution(problem: Problem, fit: Fit) -> Iterator[Remark]:
    """An operator that passes too little of f for a band to be trusted."""
    if fit.visible is None or fit.visible >= _coarse_limit(fit):
        return
    largest = np.abs(fit.f).max() or 1
    length, f = _resolution(fit.visible, fit.f), fit.f / largest
    detail, size = f - gaussian_filter(f, length / 2, mode="nearest"), np.linalg.norm(f)
    has_features = any(x.probability > 0.5 for x in fit.features)  # whose band allows for detail
    has_faded = has_features or np.linalg.norm(detail) <= _UNFADED * size
    is_sure = np.linalg.norm(fit.uncertainty.sd() / problem.f_unit / largest) <= _UNSURE * size
    if fit.visible >= _FEW_DIRECTIONS and has_faded and is_sure:
        return
    share = (
        "its whole range"
        if fit.visible <= 1
        else f"{fit.visible ** (-1 / f.ndim):.0%} of its range"
    )
    text = (
        f"At this noise the operator hides detail of f that is narrower than about {length:.0f} "
        f"samples, or {share}. The band cannot include such detail, so read f as an average over "
        "that length: a narrower peak comes out too low. Less noise would shorten it."
    )
    yield Remark(Kind.HIDDEN_DETAIL, text)


def check_sign(fit: Fit, method: str, has_misfit: bool) -> Iterator[Remark]:
    """Under ``nonnegative``: a method that ignored it, or a misfit that it may have caused."""
    if fit.f.min() < 0:
        text = f"{method} was given nonnegative, but its answer is negative in places."
        yield Remark(Kind.NEGATIVE, text)
    elif has_misfit:
        text = "f may be negative in places. If the misfit goes without nonnegative, it is."
        yield Remark(Kind.NEGATIVE, text)


def check_origin(problem: Problem) -> Iterator[Remark]:
    """A kernel whose shape speaks against the place that its lag 0 has by default."""
    kernel = _kernel_of(problem)
    if kernel is None or not kernel.origin_is_default:
        return
    top, sd = peak(kernel.values), float(np.median(kernel.noise.sd)) / kernel.noise.unit
    for axis, (origin, n) in enumerate(zip(kernel.origin, kernel.shape, strict=True)):
        line = np.abs(np.moveaxis(kernel.values, axis, -1)[top[:axis] + top[axis + 1 :]])
        # A lopsided kernel may be centred on its peak or on its centre of mass.
        mass = np.where(line > _CLEAR * sd, line, 0)
        off_centre = abs(mass @ (np.arange(len(line)) - origin)) > 1.5 * mass.sum()
        if _is_wrapped(line, sd) and not (kernel.mode == "periodic" and len(line) == n):
            text = (
                "The kernel looks wrapped round: it is large at both ends and small between, as "
                "an inverse FFT leaves it. Give the frequency response with kernel spectrum, or "
                "apply numpy.fft.fftshift and use kernel centred."
            )
        elif kernel.mode == "centred" and line[origin] < 0.8 * line.max() and off_centre:
            text = (
                f"Lag 0 was taken to be the kernel's middle, index {origin}, but its peak is at "
                f"{top[axis]}, so f is shifted by {origin - top[axis]:+d} samples against g. Give "
                "origin: the index of lag 0, or peak."
            )
        else:
            continue
        yield Remark(Kind.ORIGIN, text)
        return


def check_edges(problem: Problem, fit: Fit) -> Iterator[Remark]:
    """A scene that seems to go on where a kernel's ``outside`` has it vanish or repeat."""
    if (kernel := _kernel_of(problem)) is None:
        return
    reach = kernel.convolution.kernel.shape
    is_sure = not problem.noise.warnings  # amplified noise flares at the edges too
    smooth = fit.f if fit.whole is None else fit.whole[kernel.convolution.data_slice]
    for axis, origin in enumerate(kernel.origin):
        g, f = np.moveaxis(problem.g, axis, 0), np.moveaxis(smooth, axis, 0)
        if kernel.outside == "periodic" and _jumps_at_the_seam(g):
            text = (
                "g jumps between its last sample and its first, so it does not look periodic. If "
                "it is cut from a longer record, use kernel centred, and give origin."
            )
        elif kernel.outside == "zero" and origin and is_sure and _flares(f, reach[axis]):
            text = (
                "f is far larger at the edge of the record than within it, as happens if the scene "
                "goes on beyond it. Unless f is known to vanish there, set outside to unknown."
            )
        else:
            continue
        yield Remark(Kind.EDGES, text)
        return


def _coarse_limit(fit: Fit) -> float:
    return min(_SOME_DIRECTIONS, fit.f.size / 2)


def _resolution(visible: float, f: Array) -> float:
    """The samples along an axis for each direction that the data show."""
    return float((f.size / max(visible, 1)) ** (1 / f.ndim))


def _kernel_of(problem: Problem) -> MeasuredKernel | None:
    return problem.operator if isinstance(problem.operator, MeasuredKernel) else None


def _misfit(fit: Fit) -> float:
    return float(np.sqrt(np.nanmean(fit.whitened**2)))


def _check_level(noise: NoiseModel, name: str, rest: float) -> Iterator[Remark]:
    """``rest`` is the other part of a row's noise, in the units of this one."""
    if noise.seen is None or noise.is_estimated:
        return
    stated = noise.unit * float(np.sqrt(np.mean((noise.sd / noise.unit) ** 2)))
    low, high = sorted([stated, noise.seen])
    matters = high >= _CONTRADICTION * low and np.hypot(high, rest) >= _MATTERS * np.hypot(
        low, rest
    )
    if not (matters or noise.raised_by > 1):
        return
    level = f"{stated:.3g} on average" if noise.sd.ndim else f"{stated:.3g}"
    outcome = "That was used. " if noise.raised_by > 1 else ""
    rough = "If K is rough by nature, your level may be right. " if name == "delta" else ""
    raw = "Counts must be given raw, with no gain or offset. " if noise.count else ""
    text = (
        f"The stated noise is contradicted: {name} is {level}, but the fine scales suggest "
        f"{noise.seen:.3g}. {outcome}{raw}{rough}Check it."
    )
    yield Remark(Kind.NOISE_CONTRADICTED, text)


def _suggest_nonnegative(problem: Problem, fit: Fit) -> Iterator[Remark]:
    share, kernel = -fit.f.clip(max=0).sum() / (np.abs(fit.f).sum() or 1), _kernel_of(problem)
    if share < _MUCH_NEGATIVE or (kernel and kernel.mode == "spectrum"):
        return
    operator = problem.operator
    for values, noise in (problem.g, problem.noise), (operator.values, operator.noise):
        if values.min() < -_BY_CHANCE * noise.sd.max() / noise.unit - 1e-12:
            return
    text = (
        f"{share:.0%} of the mass of f is negative, though K and g are not. If f cannot be, "
        "add --nonnegative (nonnegative=True), which is far more accurate than clipping."
    )
    yield Remark(Kind.NEGATIVE, text)


def _is_wrapped(line: Array, sd: float) -> bool:
    """Whether the kernel's last entries climb to meet its first."""
    n, width = len(line), max(len(line) // 50, 1)
    if n < 8:
        return False
    envelope = uniform_filter1d(line, width)
    middle = max(envelope[n // 3 : n - n // 3].max(), sd)
    end, start = envelope[n - n // 8 :].max(), envelope[: n // 8].max()
    return bool(min(start, end) > max(4 * middle, 0.02 * envelope.max()))


def _jumps_at_the_seam(g: Array) -> bool:
    steps = np.abs(g - np.roll(g, 1, axis=0)).reshape(len(g), -1).mean(axis=1)
    return bool(len(g) >= 16 and steps[0] > 2.5 * steps[1:].max())


def _flares(f: Array, reach: int) -> bool:
    width = min(reach, len(f) // 4)
    rough = np.abs(np.diff(f, axis=0)).reshape(len(f) - 1, f[0].size).mean(axis=1)
    if width < 2:
        return False
    return bool(max(rough[:width].max(), rough[-width:].max()) > 3 * rough[width:-width].max())
