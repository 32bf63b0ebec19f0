"""The parts of a shrinking method's bias and variance that set their exponents.

A sum over levels reaches its slope late. Tikhonov's bias on the coarsest level falls faster than
the rest, and can hide it through a whole study. Near saturation all levels add alike, and their
growing number costs a logarithm. A grid cuts off a share of the variance that may change with the
noise. The parts below have none of these faults, and the slowest has its term's exponent.
"""

import numpy as np

from noisyop._typing import Array
from noisyop.rates.risk import Term

_SHARPNESS = 8  # of the soft maximum. The maximum itself has a kink wherever it changes hands
_MOST_OVER_MEDIAN = 3  # a sum of eight equal squares of noise exceeds this in one draw of 200


def slowest_bias(bias: Term, energy: Array, usable: list[int]) -> Term:
    """The bias where the method cuts off, unless that of some level below gains on it.

    With b_j the squared bias on level j and E_j the signal's ``energy`` there, the first is the sum
    of b_j w_j, where w_j = b_(j+1) / E_(j+1) is the share that the method loses of the next level.
    The other is the largest of that sum and each b_j (1 - w_j). It gains if its ratio to the first
    rises over the later half of the ``usable`` noise levels.
    """
    share = _lost_share(bias, energy)
    weights = np.column_stack([share[:, 1:], np.ones(len(share))])
    at_cut_off = np.sum(bias.by_level * weights, axis=2, keepdims=True)
    pieces = Term(np.dstack([at_cut_off, bias.by_level * (1 - weights)]))
    # The weights are estimated too, which the delta method turns into each draw's share.
    change = (bias.by_level - bias.levels) / energy.clip(1e-300) * (share < 1)
    through_weights = np.sum(bias.levels[:, :-1] * change[..., 1:], axis=2, keepdims=True)
    cut_off, largest = Term(at_cut_off + through_weights), _largest(pieces)
    later = usable[(len(usable) - 1) // 2 :]
    ratio = np.log(largest.value[later].clip(1e-300) / cut_off.value[later].clip(1e-300))
    return largest if len(later) < 2 or np.polyfit(later, ratio, 1)[0] > 0 else cut_off


def variance_below_cut_off(variance: Term, bias: Term, energy: Array) -> Term:
    """Its levels, weighted by the method's squared filter (1 - sqrt(b_j / E_j))^2."""
    return Term(variance.by_level * (1 - np.sqrt(_lost_share(bias, energy))) ** 2)


def winsorized(term: Term) -> Term:
    """With no draw's share above three times the median one at its noise level."""
    most = _MOST_OVER_MEDIAN * np.median(term.shares, axis=0)
    return Term(term.by_level * np.minimum(most / term.shares.clip(1e-300), 1)[..., None])


def _lost_share(bias: Term, energy: Array) -> Array:
    """A level on which the signal is 0 counts as lost."""
    return np.where(energy > 0, bias.levels / energy.clip(1e-300), 1).clip(0, 1)


def _largest(pieces: Term) -> Term:
    """Their soft maximum, with each draw's share by the delta method."""
    sizes = pieces.levels.clip(0)
    top = sizes.max(axis=1, keepdims=True).clip(1e-300)
    value = top * np.linalg.norm(sizes / top, _SHARPNESS, axis=1, keepdims=True)
    gradient = (sizes / value.clip(1e-300)) ** (_SHARPNESS - 1)
    return Term(np.sum(gradient * pieces.by_level, axis=2, keepdims=True))
