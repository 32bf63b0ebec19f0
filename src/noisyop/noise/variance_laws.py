"""How the variance of independent errors changes from datum to datum, by maximum likelihood.

A residual r of leverage h has about the variance (1 - h) v, and 1 - h degrees of freedom. So the
restricted likelihood of the variances v is that of a gamma regression of r^2 / (1 - h), with these
weights (Verbyla, J. R. Statist. Soc. B 55, 1993). Each law makes log v linear in a few terms.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from noisyop._typing import Array

_KNOTS = 3, 6, 12  # of a level that varies along the record
_MOST_ROWS = 2**14  # that a law is fitted on
_MARGIN = 3.0  # in log likelihood, by which uneven noise must lead beyond its parameters' price
_LOUDEST = 0.25  # of the largest value
_STEPS = 30
_CHANCE_TIES = 2


class VarianceLaw(NamedTuple):
    variances: Array
    description: str  # empty for even noise
    price: float  # of its parameters, in log likelihood


def rounding_variances(data: Array) -> Array:
    """q^2 / 12 for each value that recurs, where q is its distance from the next other value.

    Such data were rounded, as counts are. A run of equal ones is no sign that they are exact.
    """
    values, which, counts = np.unique(data, return_inverse=True, return_counts=True)
    gaps = np.pad(np.diff(values), 1, "edge") if len(values) > 1 else np.zeros(2)
    variances = np.minimum(gaps[:-1], gaps[1:]) ** 2 / 12 * (counts > _CHANCE_TIES)
    return np.asarray(variances[which])


def fit_variances(
    residuals: Array, freedom: Array, values: Array, floor: Array, rounding: Array
) -> VarianceLaw:
    """The likeliest law by Schwarz's criterion, for errors that come on top of the ``floor``.

    ``freedom`` is 1 - h, and ``values`` are the data without their noise, as far as that is known.
    An uneven law includes the variances of ``rounding``, or it would sink to 0 wherever data agree.
    """
    used = np.s_[:: -(-len(residuals) // _MOST_ROWS)]
    squares, weights, known = residuals[used] ** 2 / freedom[used], freedom[used], floor[used]
    squares = squares + 1e-12 * squares.mean() + 1e-100
    found = []
    for description, offset, terms, count in _laws(np.abs(values), weights.sum()):
        least = rounding * bool(description)
        fitted = _regress(squares, weights, known + least[used], offset[used], terms[used])
        variances = np.exp(offset + terms @ fitted) + least
        # The values come from the same data, so they can set a noise only if it is far smaller.
        if offset.any() and variances.max() ** 0.5 > _LOUDEST * np.abs(values).max():
            continue
        total = variances[used] + known
        price = (count - 1) * np.log(max(weights.sum(), 2)) / 2 + _MARGIN * bool(description)
        cost = weights @ (squares / total + np.log(total)) / 2 + price
        found.append((cost, VarianceLaw(variances, description, price)))
    return min(found, key=lambda each: each[0])[1]


def _laws(sizes: Array, freedom: float) -> Iterator[tuple[str, Array, Array, int]]:
    """Each in words, with the fixed part of log v, its terms, and its number of parameters."""
    ones, x = np.ones((len(sizes), 1)), np.linspace(0, 1, len(sizes))
    yield "", 0 * x, ones, 1
    if freedom < 16 or not sizes.any():
        return
    for number, quartile in enumerate([0, *np.quantile(sizes, [0.25, 0.5, 0.75])]):
        # Below the value `least` the noise is even. The first law has no such part.
        least, count = max(quartile, 1e-12 * sizes.max()), 1 + (number > 0)
        yield "it grows as the root of the values", np.log(sizes + least), ones, count
        yield "it grows in proportion to the values", np.log(sizes**2 + least**2), ones, count
    for count in (count for count in _KNOTS if 8 * count < freedom):
        hats = np.maximum(1 - np.abs(x[:, None] * (count - 1) - np.arange(count)), 0)
        yield "it varies along the record", 0 * x, hats, count


def _regress(squares: Array, weights: Array, floor: Array, offset: Array, terms: Array) -> Array:
    """Fisher scoring. The step is the log of 1 plus Fisher's, which is exact for a single level."""
    start = np.log(np.average(squares * np.exp(-offset), weights=weights))
    coefficients = np.full(terms.shape[1], start)
    for _ in range(_STEPS):
        own = np.exp(offset + terms @ coefficients)
        slopes = terms * (own / (own + floor))[:, None]
        information = slopes.T * weights @ slopes + 1e-3 * np.eye(len(coefficients))
        step = np.linalg.solve(information, (weights * (squares / (own + floor) - 1)) @ slopes)
        coefficients += np.log1p(step.clip(-0.8))
        if np.abs(step).max() < 1e-3:
            break
    return coefficients
