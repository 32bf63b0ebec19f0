"""
Which part of a curve predicts the outcome?
===========================================

Each subject has a curve X and an outcome Y = integral of X(t) beta(t) dt + U. The weight beta says
which part of the curve matters. Here the curves are Brownian, and U is noise.

The curves' covariance C and their covariance c with Y satisfy c = C beta + mean(X U), so C is the
operator and c the data. Along the eigenvectors of C, the last term is independent noise.
"""

import numpy as np

import noisyop

TIMES = (np.arange(100) + 0.5) / 100
BETA = 4 * np.sin(2 * np.pi * TIMES) + 3 * TIMES


def estimate_slope(curves: np.ndarray, y: np.ndarray) -> noisyop.Solution:
    n, points = curves.shape
    curves, y = (curves - curves.mean(axis=0)) / points, y - y.mean()
    covariance, cross = curves.T @ curves / n, y @ curves / n
    variances, directions = np.linalg.eigh(covariance)
    seen = variances > 1e-12 * variances.max()
    rows, slope = directions[:, seen].T, np.zeros(points)
    for _ in range(2):  # the spread of Y stands in for that of U at first
        epsilon = np.std(y - curves @ slope) * np.sqrt(variances[seen] / n)
        result = noisyop.solve(rows @ covariance, rows @ cross, delta=0, epsilon=epsilon)
        slope = result.f
    return result


def simulate(n: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    curves = np.cumsum(rng.standard_normal((n, len(TIMES))), axis=1) / np.sqrt(len(TIMES))
    y = curves @ BETA / len(TIMES) + 0.2 * rng.standard_normal(n)
    return curves, y


def relative_error(n: int) -> float:
    return float(np.linalg.norm(estimate_slope(*simulate(n)).f - BETA) / np.linalg.norm(BETA))


if __name__ == "__main__":
    for size in (200, 2000, 20_000):
        print(f"{size} curves: relative error {relative_error(size):.3f}")
    result = estimate_slope(*simulate(2000))
    figure = result.plot()
