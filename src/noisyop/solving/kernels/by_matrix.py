"""A kernel for a method that takes a matrix.

The matrix stays square, as many methods need. What f beyond the record adds to g is estimated
through FFTs, and taken off first.
"""

from dataclasses import replace

from noisyop._typing import Array
from noisyop.errors import InputError
from noisyop.estimators.adaptive_smoothing.estimator import Rounds
from noisyop.io.arrays import LARGEST_SIDE
from noisyop.linalg.threads import limit_blas_threads
from noisyop.remarks import Kind, Remark
from noisyop.solving.covariance import correlated_level
from noisyop.solving.dense import solve_problem, with_noise_remarks
from noisyop.solving.kernels.kernel import KernelProblem
from noisyop.solving.kernels.model import KernelModel
from noisyop.solving.noise_levels import data_level
from noisyop.solving.problem import Repeats
from noisyop.solving.request import Request
from noisyop.solving.solution import Solution

_OUTSIDE = Remark(
    Kind.EDGES,
    "What f beyond the record adds to g was estimated and taken off, and the band leaves out the "
    "error of that. Set outside to zero if f vanishes there.",
)


def check_fits(problem: KernelProblem) -> None:
    data, kernel = problem.given.data.mean, problem.given.operator.mean
    if data.ndim > 2 or max(data.size, kernel.size) > LARGEST_SIDE:
        raise InputError(
            f"g has shape {data.shape} and the kernel {kernel.shape}, too large for a matrix: the "
            f"limit is {LARGEST_SIDE} samples in one or two dimensions. Use the default method "
            "without covariance, or bin or crop."
        )


def solve_by_matrix(problem: KernelProblem, model: KernelModel, request: Request) -> Solution:
    given = replace(problem.given, origin=problem.origin)
    if request.covariance is not None:
        epsilon = correlated_level(request.covariance, given.data, request.epsilon)
    elif model.epsilon is None and model.noise.colour is not None:
        epsilon = model.estimated_epsilon
    else:
        epsilon = data_level(given, request.epsilon, model.delta)
    outside = _from_outside(model) if problem.is_open else 0.0
    within = replace(given, data=Repeats(given.data.values - outside))
    solution = solve_problem(
        within, model.delta, epsilon, request.method, request.background, request.wavelet
    )
    notes = (*[_OUTSIDE] * problem.is_open, *solution.notes)
    solution = replace(solution, g=given.data.mean, fit=solution.fit + outside, notes=notes)
    return with_noise_remarks(solution, model.delta, epsilon)


def _from_outside(model: KernelModel) -> Array:
    with limit_blas_threads():
        f = Rounds(model, nonnegative=False).run().f
    f[model.blur.record] = 0
    return model.g_unit * model.recorded * model.blur.apply(f)
