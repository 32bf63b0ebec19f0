"""Samples of f that a delay carries out of the record, so that the data say nothing of them."""

from dataclasses import dataclass, replace

import numpy as np

from noisyop._typing import Array
from noisyop.remarks import Kind, Remark
from noisyop.solving.solution import Solution
from noisyop.uncertainty import Uncertainty

_SEEN = 0.01  # of the best covered sample's squared effect on the record
_SHORT = 0.1  # of the record. Over up to this much, f is continued; over more it is set to 0.


def with_unseen(solution: Solution, coverage: Array) -> Solution:
    """``coverage`` is the squared length of each column of the convolution's matrix."""
    f, seen, notes = solution.f, np.zeros(coverage.shape, bool), []
    ranges = [_seen_range(coverage, axis) for axis in range(f.ndim)]
    seen[tuple(ranges)] = True
    if seen.all():
        return solution
    for axis, (part, n) in enumerate(zip(ranges, f.shape, strict=True)):
        if missing := n - (part.stop - part.start):
            short, index = missing <= max(8, _SHORT * n), np.arange(n)
            nearest = index.clip(part.start, part.stop - 1)
            kept = np.expand_dims(short | (nearest == index), tuple(range(1, f.ndim - axis)))
            f = np.where(kept, f.take(nearest, axis), 0.0)
            notes.append(_note(part, short, f" along axis {axis}" * (f.ndim > 1)))
    uncertainty = PartlySeen(solution._uncertainty, seen)
    return replace(solution, f=f, notes=(*notes, *solution.notes), _uncertainty=uncertainty)


def _seen_range(coverage: Array, axis: int) -> slice:
    best = np.moveaxis(coverage, axis, 0).reshape(coverage.shape[axis], -1).max(axis=1)
    seen = np.flatnonzero(best >= _SEEN * best.max())
    return slice(int(seen[0]), int(seen[-1]) + 1)


def _note(part: slice, short: bool, where: str) -> Remark:
    which = (
        f"samples {part.start + 1} to {part.stop}"
        if part.start
        else f"the first {part.stop} samples"
    )
    rest = "repeat the nearest of these" if short else "are set to 0"
    text = f"Only {which} of f{where} reach the record. The rest {rest}, with an infinite band."
    return Remark(Kind.UNSEEN, text)


@dataclass(frozen=True)
class PartlySeen(Uncertainty):
    whole: Uncertainty
    seen: np.typing.NDArray[np.bool_]

    def sd(self) -> Array:
        return np.where(self.seen, self.whole.sd(), np.inf)

    def variance(self, weights: Array) -> float:
        return np.inf if weights[~self.seen].any() else self.whole.variance(weights)

    def covariance(self) -> Array:
        covariance, unseen = self.whole.covariance().copy(), np.flatnonzero(~self.seen)
        covariance[unseen] = covariance[:, unseen] = 0
        covariance[unseen, unseen] = np.inf
        return covariance

    def operator_share(self) -> float | None:
        return self.whole.operator_share()
