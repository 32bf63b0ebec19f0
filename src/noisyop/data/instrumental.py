"""Nonparametric instrumental-variable regression, the application of section 2."""

from dataclasses import replace
from typing import Any

import numpy as np

from noisyop.data.arrays import as_vector
from noisyop.data.solution import Solution
from noisyop.data.solver import solve
from noisyop.errors import InputError
from noisyop.wavelets import Array

_POINTS = 64  # at which f is estimated
_TAIL = 0.005  # of X at either end, over which f is continued as a line
_GROUP_SIZE, _MOST_GROUPS = 25, 128
_LEAST_ROWS = 50
_WEAK = 2.0  # the first stage's F statistic below which W says next to nothing about X


def instrumental_regression(y: Any, x: Any, w: Any, method: str = "auto", **parameters: Any) -> Solution:
    """Estimate f in Y = f(X) + U, where U may depend on X but E[U | W] = 0.

    The result's ``x`` is an even grid over the range of X, and its ``f`` holds the values there.

    Notes:
        The rows are grouped by W. A group's mean of Y is its mean of f(X), which is linear in f,
        plus its mean of U. Operator and data both have errors of order n^-1/2, but they come from
        the same rows, and cancel except for that mean of U. So it alone is passed as noise.
    """
    y, x, w = (as_vector(values, name) for values, name in ((y, "Y"), (x, "X"), (w, "W")))
    if not len(y) == len(x) == len(w):
        raise InputError(f"Y, X and W have {len(y)}, {len(x)} and {len(w)} rows. Give as many each.")
    if len(y) < _LEAST_ROWS:
        raise InputError(f"there are {len(y)} rows, and a curve needs at least {_LEAST_ROWS}.")
    grid = np.linspace(*np.quantile(x, [_TAIL, 1 - _TAIL]), _POINTS)
    group = _groups(w)
    size = np.bincount(group)
    if grid[0] == grid[-1] or len(size) < 2:
        raise InputError(f"{'W' if len(size) < 2 else 'X'} hardly varies. Check the column.")

    position = (x - grid[0]) / (grid[1] - grid[0])
    left = np.clip(np.floor(position), 0, _POINTS - 2).astype(int)
    share = position - left
    K = np.zeros((len(size), _POINTS))
    np.add.at(K, (group, left), (1 - share) / size[group])
    np.add.at(K, (group, left + 1), share / size[group])

    centre = y.mean()
    g, residuals = np.bincount(group, y - centre) / size, y - centre
    for _ in range(2):  # the spread of Y stands in for that of U at first
        result = solve(K, g, 0.0, residuals.std() / np.sqrt(size), method, **parameters)
        residuals = y - centre - (1 - share) * result.f[left] - share * result.f[left + 1]
    strength = _first_stage(x, group, size)
    notes = (
        f"{len(y)} rows in {len(size)} groups of W. The first stage has F = {strength:.3g}.",
        f"The standard deviation of U was estimated as {residuals.std():.3g}.",
        *(note for note in result.notes if not note.startswith(("delta", "epsilon"))),
    )
    weak = ("The instrument is weak: f leans towards the plain regression.",) * (strength < _WEAK)
    shifted = {name: getattr(result, name) + centre for name in ("f", "g", "fit")}
    return replace(result, x=grid, notes=notes, warnings=result.warnings + weak, **shifted)


def _groups(w: Array) -> Any:
    """Of about equal size, in the order of W. Ties stay together."""
    count = min(max(len(w) // _GROUP_SIZE, 2), _MOST_GROUPS)
    _, value, ties = np.unique(w, return_inverse=True, return_counts=True)
    rank = np.cumsum(ties) - ties / 2
    return np.unique((rank * count / len(w)).astype(int), return_inverse=True)[1][value]


def _first_stage(x: Array, group: Any, size: Any) -> float:
    means = np.bincount(group, x) / size
    between = size @ (means - x.mean()) ** 2 / (len(size) - 1)
    within = np.sum((x - means[group]) ** 2) / (len(x) - len(size))
    return float(between / within) if within else np.inf
