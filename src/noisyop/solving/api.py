"""``noisyop.solve``: from a user's measurements to an answer."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from noisyop._typing import Array
from noisyop.errors import InputError, Kind, Remark
from noisyop.io.arrays import as_array, is_complex
from noisyop.linalg.threads import limit_blas_threads
from noisyop.measurement.kernels import is_short_gap
from noisyop.measurement.noise_levels import estimate_noise
from noisyop.measurement.problem import InverseProblem
from noisyop.registry import discovery
from noisyop.solving.batch import solve_each
from noisyop.solving.complex_data import solve_complex
from noisyop.solving.diagnostics import describe, diagnose
from noisyop.solving.measurement import Measurement
from noisyop.solving.solution import Solution
from noisyop.solving.solvers import BoundMethod, check_solvable, run_solver
from noisyop.uncertainty import Masked


def solve(
    K: Any,
    g: Any,
    delta: Any = None,
    epsilon: Any = None,
    method: str | Callable[..., Any] = "auto",
    *,
    kernel: str | None = None,
    shape: tuple[int, ...] | None = None,
    repeats: bool = False,
    background: Any = None,
    wavelet: str = "db8",
    nonnegative: bool | None = None,
    covariance: Any = None,
    each: bool | None = None,
    origin: int | tuple[int, ...] | str | None = None,
    outside: str | None = None,
    ends: str | None = None,
    real: bool | None = None,
    **parameters: Any,
) -> Solution:
    """Estimate f from g = K @ f + noise, where K is itself measured with noise.

    Parameters
    ----------
    K
        An (m, n) array, sparse matrix, DataFrame or linear operator, a stack of repeated
        measurements of it, or a convolution kernel. A matrix may be complex, and so may its g.
    g
        The m data, as a vector or an image. Under a kernel it may be a volume.
    delta
        The standard deviation of one entry of K: a number, one per entry, a share of each such
        as "1%", "poisson" for counts, or None to have it estimated. For complex values it is that
        of each part.
    epsilon
        The same for g.
    method : str or callable
        A name from ``noisyop list``, your own as "file.py:function", or a function such
        as ``lambda K, g: np.linalg.lstsq(K, g)[0]``.
    kernel : str or None
        How K is convolved, if it is a kernel: "causal" and "periodic" have lag 0 first,
        "centred" has it in the middle, and "spectrum" is a frequency response as
        ``numpy.fft.rfft`` returns it.
    shape : tuple[int, ...] or None
        The rows and columns of f, if it is an image and g does not show that.
    repeats : bool
        g, or the kernel, holds repeated measurements.
    background
        A level to subtract from g, a pair for g and K, or "estimate". For counts under
        a causal kernel it is estimated by default.
    wavelet : str
        An orthogonal wavelet of PyWavelets, or ``interval2`` to ``interval10``, which do
        not wrap round. Those suit the paper's estimators when the two ends of f differ.
    nonnegative : bool or None
        f is known to be nowhere below 0, as a spectrum or a distribution is.
    covariance
        The (m, m) covariance of g, in place of ``epsilon``.
    each : bool or None
        g holds several data sets, one a row, as f then does. They share the work on K.
    origin : int or tuple[int, ...] or str or None
        The index of the kernel's lag 0 (a tuple for an image), or "peak".
    outside : str or None
        What f is beyond the record: "zero", as a causal kernel assumes, or "unknown", as a
        centred one or a spectrum does.
    ends : str or None
        "zero" if f vanishes at its first and last sample, as a pair distribution does.
    real : bool or None
        f is real, though K or g is complex. ``nonnegative`` implies it.
    **parameters
        Those of the method. It also gets any of the options from ``nonnegative``
        onwards for which it has a parameter of the same name.

    Returns
    -------
    Solution
        A ``Solution``: f, its band and covariance, the fit, and notes and warnings.

    Raises
    ------
    InputError
        A ValueError that names what is wrong with the input.

    Examples
    --------
    A blurred bump, where both the blur and the data are noisy. Their levels are estimated.

    >>> import numpy as np, noisyop
    >>> rng, x = np.random.default_rng(0), np.linspace(0, 1, 64)
    >>> K, f = np.exp(-200 * (x[:, None] - x) ** 2) / 8, np.exp(-50 * (x - 0.4) ** 2)
    >>> g = K @ f + rng.normal(0, 0.01, 64)
    >>> result = noisyop.solve(K + rng.normal(0, 0.001, K.shape), g)
    >>> bool(np.abs(result.f - f).max() < 0.05), result.warnings
    (True, ())

    References
    ----------
    M. Hoffmann and M. Reiss, Nonlinear estimation for linear inverse problems with error in
    the operator, Ann. Statist. 36 (2008) 310-336.
    """
    options = {"covariance": covariance, "each": each, "origin": origin, "outside": outside}
    options = {k: x for k, x in (options | {"ends": ends, "real": real}).items() if x is not None}
    spec = discovery.find("method", method if callable(method) else str(method), parameters)
    parameters |= {name: options.pop(name) for name in list(options) if name in spec.parameters}
    if nonnegative or (nonnegative is not None and "nonnegative" in spec.parameters):
        parameters["nonnegative"] = nonnegative
    if (tied := options.pop("ends", "free")) not in ("zero", "free"):
        raise InputError(f"ends cannot be {tied!r}. Give 'zero', or leave it out.")
    bound = replace(BoundMethod.bind(spec, parameters), zero_ends=tied == "zero")
    several, is_real = options.pop("each", False), options.pop("real", False) or bound.nonnegative
    given = Measurement(K, g, delta, epsilon, kernel, shape, repeats, background, **options)
    given = given if kernel is not None else _match_labels(given)

    def solve_real(real_valued: Measurement) -> Solution:
        return solve_problem(real_valued.problem(), bound, wavelet)

    def solve_one(one: Measurement) -> Solution:
        if not (is_complex(one.g) or (kernel is None and is_complex(one.K))):
            return solve_real(one)
        if bound.zero_ends and not is_real:
            raise InputError("ends needs a real f. Set real, or remove ends.")
        return solve_complex(one, solve_real, real=is_real, gap=bound.is_bayesian)

    return solve_each(given, solve_one, in_parallel=spec.built_in) if several else solve_one(given)


def solve_problem(
    problem: InverseProblem[Any],
    method: BoundMethod,
    wavelet: str,
    *,
    noise_is_settled: bool = False,
) -> Solution:
    """Settle the noise, fit, and check the fit."""
    check_solvable(problem, method, wavelet)
    with limit_blas_threads(min(problem.operator.values.shape) if problem.g.ndim == 1 else 0):
        problem = problem if noise_is_settled else estimate_noise(problem)
    problem, fit, ran = run_solver(problem, method, wavelet, may_fit_noise=not noise_is_settled)
    name = method.spec.name
    warnings = diagnose(problem, fit, name, method.nonnegative)
    choice = [] if ran is method.spec else [Remark(Kind.METHOD, f"{name} ran {ran.name}.")]
    seen = problem.operator.seen()
    f, unseen = _fill_unseen(fit.f, seen)
    return Solution(
        f=problem.f_unit * f,
        g=problem.repeats.mean(axis=0),
        fit=problem.noise.unit * (fit.fitted + problem.background),
        residuals=(problem.g - fit.fitted) / fit.residual_sd,
        delta=problem.operator.noise.value,
        epsilon=problem.noise.value,
        method=name,
        failed=fit.failed,
        notes=(*describe(problem, fit), *unseen, *choice),
        warnings=tuple(warnings),
        nonnegative=method.nonnegative and bool(f.min() >= 0),
        _features=fit.features,
        _uncertainty=fit.uncertainty if seen.all() else Masked(fit.uncertainty, seen),
    )


def _fill_unseen(f: Array, seen: NDArray[np.bool_]) -> tuple[Array, list[Remark]]:
    """Where a delay carries f out of the record, continue it over a short gap, or set it to 0."""
    notes = []
    for axis, n in enumerate(f.shape):
        along = np.flatnonzero(np.moveaxis(seen, axis, 0).reshape(n, -1).any(axis=1))
        if len(along) == n:
            continue
        short, index = is_short_gap(n - len(along), n), np.arange(n)
        nearest = index.clip(along[0], along[-1])
        kept = np.expand_dims(short | (nearest == index), tuple(range(1, f.ndim - axis)))
        f = np.where(kept, f.take(nearest, axis), 0.0)
        first, last = along[0] + 1, along[-1] + 1
        which = f"samples {first} to {last}" if along[0] else f"the first {last} samples"
        where = f" along axis {axis}" if f.ndim > 1 else ""
        rest = "repeat the nearest of these" if short else "are set to 0"
        text = f"Only {which} of f{where} reach the record. The rest {rest}, with an infinite band."
        notes.append(Remark(Kind.UNSEEN, text))
    return f, notes


def _match_labels(measured: Measurement) -> Measurement:
    """With the pandas objects that have the row labels of K in its order.

    Noise of g that has no labels moves as g does.
    """
    if not hasattr(measured.K, "loc"):
        return measured
    labels, changes = measured.K.index, {}
    of_data = _order(measured.g, labels, None)
    for name, default, sides in (
        ("g", None, 1),
        ("delta", None, 1),
        ("epsilon", of_data, 1),
        ("covariance", of_data, 2),
    ):
        given = getattr(measured, name)
        order = _order(given, labels, default)
        if order is not None and given is not None and not np.isscalar(given):
            changes[name] = (
                given.iloc[order] if name == "g" else _reorder(given, name, order, sides)
            )
    return replace(measured, **changes)


def _order(given: Any, labels: Any, default: Any) -> Any:
    """The positions of the labels among its rows, or the default if it has other labels."""
    if not hasattr(given, "loc") or len(given) != len(labels) or not labels.is_unique:
        return default
    return given.index.get_indexer(labels) if set(given.index) == set(labels) else default


def _reorder(noise: Any, name: str, order: Any, sides: int) -> Any:
    values = as_array(noise, name)
    for axis in [axis for axis, n in enumerate(values.shape) if n == len(order)][:sides]:
        values = values.take(order, axis)
    return values
