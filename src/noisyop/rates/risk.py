"""Pools replicates into risks, one batch at a time, so that memory does not grow with them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from noisyop._typing import Array
from noisyop.rates.bias_variance import Term, decompose_risk
from noisyop.rates.smoothness import Signal
from noisyop.study.batches import BatchResults, Incident, Status


@dataclass(frozen=True)
class Pooled:
    """One method's results by noise level, each under the oracle's setting for that level."""

    setting: NDArray[np.intp]
    mse: Array
    largest: Array  # squared error of any one replicate
    finest_error: Array
    coverage: Array
    seconds: Array  # for the whole grid
    status_counts: NDArray[np.int64]  # by noise level and Status
    level_counts: NDArray[np.int64]  # by noise level and level
    shift_mse: Array  # by shift and noise level
    examples: Array
    faults: int  # anywhere on the grid
    incidents: dict[str, Incident]
    bias: Term  # squared
    variance: Term

    @property
    def declined(self) -> NDArray[np.bool_]:
        """Where the method declined every replicate."""
        counts = self.status_counts
        return np.asarray(counts[:, Status.DECLINED] == counts.sum(axis=1))

    @property
    def mean_level(self) -> Array:
        counts = self.level_counts
        return np.asarray(counts @ np.arange(counts.shape[1]) / counts.sum(axis=1))


def pool(batches: Iterable[BatchResults], signal: Signal) -> Pooled:
    """Over replicates, never over batches. The oracle keeps the least mean squared error.

    ``batches`` is gone through several times, in the order of the replicates.
    """
    max_level, shifts = signal.basis.depth, len(signal.f)
    totals = np.sum([cells.arrays["error"].sum(axis=0) for cells in batches], axis=0)
    setting, columns = np.argmin(totals, axis=1), np.arange(len(totals))
    sums: dict[str, Any] = {}
    largest, shift_sums = np.zeros(len(totals)), np.zeros((shifts, len(totals)))
    shift_counts, incidents = np.zeros(shifts), dict[str, Incident]()
    sketches = []
    for cells in batches:
        chosen = {name: array[:, columns, setting] for name, array in cells.arrays.items()}
        parts = {
            "finest_error": chosen["finest_error"].astype(float),
            "coverage": chosen["coverage"].astype(float),
            "seconds": cells.arrays["seconds"].sum(axis=2, dtype=float),
            "status": chosen["status"][..., None] == np.arange(max(Status) + 1),
            "level": chosen["level"][..., None] == np.arange(max_level + 1),
            "faults": (cells.arrays["status"] == Status.FAULT).any(axis=2),
        }
        sums = {name: sums.get(name, 0) + part.sum(axis=0) for name, part in parts.items()}
        largest = np.maximum(largest, chosen["error"].max(axis=0))
        shift = np.array(cells.replicates) % shifts
        np.add.at(shift_sums, shift, chosen["error"])
        shift_counts += np.bincount(shift, minlength=shifts)
        incidents = cells.incidents | incidents
        sketches.append(cells.sketches[:, columns, setting])
    count, sketched = shift_counts.sum(), np.concatenate(sketches)
    shift = np.arange(len(sketched)) % shifts
    bias, variance = decompose_risk(sketched, shift, signal.unobserved[shift])
    return Pooled(
        setting=setting,
        mse=shift_sums.sum(axis=0) / count,
        largest=largest,
        finest_error=sums["finest_error"] / count,
        coverage=sums["coverage"] / count,
        seconds=sums["seconds"] / count,
        status_counts=sums["status"],
        level_counts=sums["level"],
        shift_mse=shift_sums / shift_counts[:, None],
        examples=next(iter(batches)).examples[columns, setting].astype(float),
        faults=int(sums["faults"].sum()),
        incidents=incidents,
        bias=bias,
        variance=variance,
    )


def log_rmse_covariance(
    batches: Sequence[Iterable[BatchResults]], pooled: Sequence[Pooled]
) -> Array:
    """The Monte Carlo covariance of log RMSE, indexed by method and noise level, twice.

    By the delta method it is the covariance of e / (2 MSE) over replicates, divided by their
    number, where e is a squared error. Shared draws show in its off-diagonal entries.
    """
    total, count = np.zeros(()), 0
    for batch in zip(*batches, strict=True):
        influences = []
        for cells, result in zip(batch, pooled, strict=True):
            errors = cells.arrays["error"][:, np.arange(len(result.mse)), result.setting]
            influences.append((errors - result.mse) / (2 * result.mse.clip(1e-300)))
        stacked = np.hstack(influences)
        total, count = total + stacked.T @ stacked, count + len(stacked)
    shape = len(pooled), len(total) // len(pooled)
    return np.reshape(total / (count * (count - 1)), shape * 2)
