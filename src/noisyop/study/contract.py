"""The contract test that every method passes, built-in or a user's."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from noisyop._typing import Array
from noisyop.errors import InputError, NotApplicable
from noisyop.estimators.adapters import load_estimator
from noisyop.noise.realization import NoiseRealization
from noisyop.observation import as_estimate
from noisyop.problems.operators import convolution
from noisyop.problems.signals import dense
from noisyop.registry import discovery
from noisyop.registry.spec import MethodSpec
from noisyop.wavelets.basis import Basis

_LOUD, _QUIET = 1e-2, 1e-5


def check_method(method: str | Callable[..., object], **parameters: Any) -> list[str]:
    """Try a method on small problems, and return the cases that it declined.

    For d = 1 and 2, with noise in the operator, the data, both and neither, it must return finite
    coefficients of a level's dimension, the same ones twice, and better ones under less noise.
    A plain method is spared the cases in which every noise level that it asks for is 0.

    Parameters
    ----------
    method : str or callable
        A function, or its name as in the config.
    **parameters
        The method's own. A name or a plain method also gets the problem's s, p and t
        where it takes them.

    Returns
    -------
    list[str]
        One line for each case that was declined, with the reason.

    Raises
    ------
    InputError
        The contract is broken. The message says how.

    Examples
    --------
    >>> def ridge(K, g, alpha=1e-3):
    ...     return np.linalg.solve(K.T @ K + alpha * np.eye(len(K.T)), K.T @ g)
    >>> check_method(ridge)
    []
    """
    spec = discovery.find("method", method, parameters)
    if spec.plain or isinstance(method, str):
        known = {key: x for key, x in {"s": 1, "p": 2, "t": 1}.items() if key in spec.parameters}
        parameters = spec.check(known | parameters)
    estimator, declined, tried = partial(load_estimator(spec), **parameters), [], 0
    for basis in (Basis((64,)), Basis((8, 8))):
        for delta, epsilon in ((1, 1), (1, 0), (0, 1), (0, 0)):
            noisy = " and ".join(["K"] * delta + ["g"] * epsilon) or "nothing"
            case, tried = f"d = {basis.d}, noise in {noisy}", tried + 1
            try:
                _require_noise(spec, delta=delta, epsilon=epsilon)
                _check_case(estimator, basis, delta, epsilon)
            except NotApplicable as reason:
                declined.append(f"{case}: {reason}")
            except InputError as error:
                raise InputError(f"{case}: {error}") from None
            except Exception as error:
                raise InputError(f"{case}: it raised {type(error).__name__}: {error}") from error
    if len(declined) == tried:
        raise InputError(f"it declined every case, the first with {declined[0]}")
    return declined


def _require_noise(spec: MethodSpec, **levels: int) -> None:
    """A plain method's constant is usually a power of the noise, which has no value at 0."""
    asked = [key for key in levels if spec.plain and key in spec.own_parameters]
    if asked and not any(levels[key] for key in asked):
        raise NotApplicable(f"not tried, since it tunes itself on {' and '.join(asked)}.")


def _check_case(estimator: Callable[..., object], basis: Basis, delta: int, epsilon: int) -> None:
    K, f = convolution(basis), basis.analyze(dense(basis, s=1).ravel()) / np.sqrt(basis.size)

    def estimate(noise: float) -> Array:
        draw = NoiseRealization(0, "contract", 0, basis)
        observation = draw.observe(K, K.matvec(f), delta * noise, epsilon * noise)
        coefficients = as_estimate(estimator(observation), basis).coefficients
        return np.pad(coefficients, (0, basis.size - len(coefficients)))

    loud, quiet = estimate(_LOUD), estimate(_QUIET)
    if not np.allclose(loud, estimate(_LOUD), rtol=1e-9, atol=1e-12):
        raise InputError("it gave two answers for one observation. Seed any randomness.")
    errors = [float(np.linalg.norm(each - f)) for each in (loud, quiet)]
    if errors[1] >= 0.9 * np.linalg.norm(f) or errors[1] > 1.1 * errors[0] + 1e-9:
        raise InputError(
            f"its error is {errors[0]:.3g} at noise {_LOUD:g} and {errors[1]:.3g} at {_QUIET:g}, "
            f"where the estimate 0 has {np.linalg.norm(f):.3g}. It should gain from less noise."
        )
