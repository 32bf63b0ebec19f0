"""What an answer gives cause to say: about the noise, the fit, and its sign."""

from dataclasses import replace

import numpy as np

from noisyop.io.arrays import as_array
from noisyop.remarks import Kind, Remark
from noisyop.solving.hidden_detail import hidden_detail
from noisyop.solving.inversion import EstimatorRun
from noisyop.solving.request import Request
from noisyop.solving.solution import Solution
from noisyop.solving.whitening import WhiteSystem

_MUCH_NEGATIVE = 0.03  # of the sum of |f|
_BY_CHANCE = 6.0  # standard deviations that noise may take an entry below 0


def review(white: WhiteSystem, run: EstimatorRun) -> tuple[list[Remark], list[Remark]]:
    """The notes and the warnings that the fit earns."""
    f, m = run.f, len(white.g)
    noise = max(
        np.hypot(white.epsilon, white.delta * np.linalg.norm(f)), 1e-7 * np.abs(white.g).max()
    )
    misfit = float(np.linalg.norm(white.g - white.K @ f) / np.sqrt(m) / (noise or 1))
    notes = [Remark(Kind.RESIDUALS, f"The residuals are {misfit:.3g} times the noise.")]
    if run.estimate.sd is None:
        notes.append(Remark(Kind.BAND, "This method's band shows the noise but not the bias."))
    if run.estimate.failed:
        text = (
            "The method gave up and returned 0: the matrix that it inverts is too near singular. "
            "Check delta, lower the level, or use auto."
        )
        return notes, [Remark(Kind.FAILED, text)]
    if misfit > 1.2 + 3 / np.sqrt(2 * m):
        text = (
            f"The residuals contradict the noise: they are {misfit:.3g} times as large. Either the "
            "noise is understated, or K does not describe the data, or the method smooths too much."
        )
        return notes, [Remark(Kind.MISFIT, text)]
    return notes, hidden_detail(run.posterior.visible, run.basis) if run.posterior else []


def with_sign_remarks(result: Solution, request: Request) -> Solution:
    """Mention ``nonnegative`` where it may help, or where it may be the cause of a misfit."""
    if result.nonnegative and any(warning.kind == Kind.MISFIT for warning in result.warnings):
        text = "f may be negative in places. If the misfit goes without nonnegative, it is."
        return replace(result, warnings=(*result.warnings, Remark(Kind.NEGATIVE, text)))
    if request.nonnegative and result.f.min() < 0:
        text = f"{result.method} was given nonnegative, but its answer is negative in places."
        return replace(result, warnings=(*result.warnings, Remark(Kind.NEGATIVE, text)))
    share = -result.f.clip(max=0).sum() / (np.abs(result.f).sum() or 1)
    if share < _MUCH_NEGATIVE or request.kernel == "spectrum":
        return result
    pairs = (result.g, result.epsilon), (as_array(request.K, "K"), result.delta)
    if any(x.min() < -_BY_CHANCE * np.max(sd) - 1e-12 * x.max() for x, sd in pairs):
        return result
    text = (
        f"{share:.0%} of the mass of f is negative, though K and g are not. If f cannot be, "
        "add --nonnegative (nonnegative=True), which is far more accurate than clipping."
    )
    return replace(result, notes=(*result.notes, Remark(Kind.NEGATIVE, text)))
