"""``solve`` for a kernel."""

from dataclasses import replace

import numpy as np

from noisyop.estimators.adaptive_smoothing.estimator import Rounds
from noisyop.estimators.adaptive_smoothing.uncertainty import KernelUncertainty, ResidualCovariance
from noisyop.linalg.threads import limit_blas_threads
from noisyop.remarks import Kind, Remark
from noisyop.solving.dense import with_noise_remarks
from noisyop.solving.kernels import guards
from noisyop.solving.kernels.by_matrix import check_fits, solve_by_matrix
from noisyop.solving.kernels.kernel import KernelProblem, kernel_problem
from noisyop.solving.kernels.model import KernelModel, model_of
from noisyop.solving.kernels.unseen import with_unseen
from noisyop.solving.noise_levels import NoiseLevel
from noisyop.solving.request import Request
from noisyop.solving.solution import Solution
from noisyop.wavelets.basis import Basis


def deconvolve(request: Request) -> Solution:
    """The default method works through FFTs. Any other, or a whole covariance, needs the matrix."""
    problem = kernel_problem(request)
    if needs_matrix := not request.method.posterior or request.covariance is not None:
        check_fits(problem)
    with limit_blas_threads():
        model = model_of(problem, request.epsilon, request.background)
    if not needs_matrix:
        Basis((2,), request.wavelet)  # it has no use here, but a misspelt one is refused
        with limit_blas_threads():
            solution = _by_fft(model, request)
    else:
        solution = solve_by_matrix(problem, model, request)
    warnings = (*_warnings(problem, model, solution, request), *solution.warnings)
    coverage = model.blur.felt(model.recorded)[model.blur.record]
    return with_unseen(replace(solution, warnings=warnings), coverage)


def _by_fft(model: KernelModel, request: Request) -> Solution:
    estimate = Rounds(model, request.nonnegative).run()
    fit = np.where(model.recorded, model.blur.apply(estimate.f), np.nan)
    variances = ResidualCovariance(model, estimate.f).variances()
    residuals = (model.g - fit) / np.sqrt(variances)
    notes, warnings = guards.of_residuals(residuals, model.noise.colour is not None)
    # A stray count where the fit expects none is no outlier, so its own variance counts too.
    warnings += guards.of_outliers(
        (model.g - fit) / np.sqrt(np.maximum(variances, model.data_variance(model.g)))
    )
    epsilon, of_noise = _epsilon(model)
    solution = Solution(
        f=model.f_unit * estimate.f[model.blur.record],
        g=model.given,
        fit=model.g_unit * (fit + model.background),
        residuals=residuals,
        delta=model.delta.value,
        epsilon=epsilon.value,
        method=request.method.name,
        failed=False,
        notes=(*[_CORRELATED] * (model.noise.colour is not None), *model.notes, *notes),
        warnings=(*of_noise, *warnings),
        nonnegative=request.nonnegative,
        _uncertainty=KernelUncertainty(model, estimate),
    )
    return with_noise_remarks(solution, model.delta, epsilon)


_CORRELATED = Remark(
    Kind.NOISE, "The noise of g is correlated from sample to sample. Its spectrum was estimated."
)


def _epsilon(model: KernelModel) -> tuple[NoiseLevel, tuple[Remark, ...]]:
    """As stated or estimated, and the warning that a stated one may earn."""
    noise, stated = model.noise, model.epsilon
    if stated is None:
        return model.estimated_epsilon, ()
    if noise.seen is None or (noise.scale == 1 and 4 * noise.seen > noise.level):
        return stated, ()
    given, seen = model.g_unit * np.sqrt([noise.level / noise.scale, noise.seen])
    cure = "That was used." if noise.scale > 1 else "f may be too smooth."
    if stated.poisson:
        cure += " Counts must be given raw, with no gain or offset."
    level = f"{given:.3g} on average" if stated.sd.ndim else f"{given:.3g}"
    text = (
        f"The stated noise is contradicted: epsilon is {level}, but the frequencies that the "
        f"kernel blocks suggest {seen:.3g}. {cure} Check it, or omit it to have it estimated."
    )
    return stated, (Remark(Kind.NOISE_CONTRADICTED, text),)


def _warnings(
    problem: KernelProblem, model: KernelModel, solution: Solution, request: Request
) -> list[Remark]:
    warnings = list(guards.of_edges(problem, solution.f, model.blur.kernel.shape))
    if request.origin is None and request.kernel != "spectrum":
        sd = float(np.median(model.delta.sd))
        warnings += guards.of_kernel(problem, problem.given.operator.mean, sd)
    return warnings
