"""``noisyop.solve``: from a user's measurements to an answer."""

from collections.abc import Callable
from typing import Any

from noisyop.errors import InputError
from noisyop.solving.dense import solve_dense
from noisyop.solving.each import solve_each
from noisyop.solving.kernels.deconvolve import deconvolve
from noisyop.solving.labels import matched_by_label
from noisyop.solving.method import ChosenMethod, find_method
from noisyop.solving.request import Request
from noisyop.solving.review import with_sign_remarks
from noisyop.solving.solution import Solution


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
    **parameters: Any,
) -> Solution:
    """Estimate f from g = K @ f + noise, where K is itself measured with noise.

    Args:
        K: An (m, n) array, sparse matrix, DataFrame or linear operator, a stack of repeated
            measurements of it, or a convolution kernel.
        g: The m data, as a vector or an image. Under a kernel it may be a volume.
        delta: The standard deviation of one entry of K: a number, one per entry, "poisson" for
            counts, or None to have it estimated.
        epsilon: The same for g.
        method: A name from ``noisyop list``, your own as "file.py:function", or a function such
            as ``lambda K, g: np.linalg.lstsq(K, g)[0]``.
        kernel: How K is convolved, if it is a kernel: "causal" and "periodic" have lag 0 first,
            "centred" has it in the middle, and "spectrum" is a frequency response as
            ``numpy.fft.rfft`` returns it.
        shape: The rows and columns of f, if it is an image and g does not show that.
        repeats: g, or the kernel, holds repeated measurements.
        background: A level to subtract from g, a pair for g and K, or "estimate". For counts under
            a causal kernel it is estimated by default.
        wavelet: An orthogonal wavelet of PyWavelets, or ``interval2`` to ``interval10``, which do
            not wrap round. Those suit the paper's estimators when the two ends of f differ.
        nonnegative: f is known to be nowhere below 0, as a spectrum or a distribution is.
        covariance: The (m, m) covariance of g, in place of ``epsilon``.
        each: g holds several data sets, one a row, as f then does. They share the work on K.
        origin: The index of the kernel's lag 0 (a tuple for an image), or "peak".
        outside: What f is beyond the record: "zero", as a causal kernel assumes, or "unknown", as a
            centred one or a spectrum does.
        **parameters: Those of the method. It also gets any of the options from ``nonnegative``
            onwards for which it has a parameter of the same name.

    Returns:
        A ``Solution``: f, its band and covariance, the fit, and notes and warnings.

    Raises:
        InputError: A ValueError that names what is wrong with the input.

    Examples:
        A blurred bump, where both the blur and the data are noisy. Their levels are estimated.

        >>> import numpy as np, noisyop
        >>> rng, x = np.random.default_rng(0), np.linspace(0, 1, 64)
        >>> K, f = np.exp(-200 * (x[:, None] - x) ** 2) / 8, np.exp(-50 * (x - 0.4) ** 2)
        >>> g = K @ f + rng.normal(0, 0.01, 64)
        >>> result = noisyop.solve(K + rng.normal(0, 0.001, K.shape), g)
        >>> bool(np.abs(result.f - f).max() < 0.05), result.warnings
        (True, ())

    References:
        M. Hoffmann and M. Reiss, Nonlinear estimation for linear inverse problems with error in
        the operator, Ann. Statist. 36 (2008) 310-336.
    """
    options = {"covariance": covariance, "each": each, "origin": origin, "outside": outside}
    options = {name: value for name, value in options.items() if value is not None}
    own = find_method(method).parameters
    parameters |= {name: options.pop(name) for name in list(options) if name in own}
    if nonnegative or (nonnegative is not None and "nonnegative" in own):
        parameters["nonnegative"] = nonnegative
    several = options.pop("each", False)
    request = Request(
        K=K,
        g=g,
        delta=delta,
        epsilon=epsilon,
        method=ChosenMethod.named(method, parameters),
        kernel=kernel,
        shape=shape,
        repeats=repeats,
        background=background,
        wavelet=wavelet,
        **options,
    )
    request = matched_by_label(request)
    return solve_each(request, _reviewed) if several else _reviewed(request)


def _reviewed(request: Request) -> Solution:
    return with_sign_remarks(_solve_one(request), request)


def _solve_one(request: Request) -> Solution:
    if request.kernel is not None:
        return deconvolve(request)
    if request.origin is not None or request.outside is not None:
        raise InputError("origin and outside describe a kernel. Set kernel too, or remove them.")
    return solve_dense(request)
