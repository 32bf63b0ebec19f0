"""
What is the effect of X, when it shares a cause with the error?
===============================================================

A plain regression of Y on X is biased if something unseen moves both. An instrument W, which moves
X and nothing else, still reveals the true curve.
"""

import numpy as np

import noisyop


def truth(x: np.ndarray) -> np.ndarray:
    return np.sin(1.5 * x) + 0.3 * x


def simulate(n: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    w, confounder, noise = np.random.default_rng(seed).standard_normal((3, n))
    x = 0.85 * w + 0.5 * confounder
    return truth(x) + 0.6 * confounder + 0.2 * noise, x, w


if __name__ == "__main__":
    result = noisyop.instrumental_regression(*simulate(5000))
    print(result.summary(), "     x  truth      f  lower  upper", sep="\n")
    for row in np.c_[result.x, truth(result.x), result.f, result.lower, result.upper][::7]:
        print(*(f"{value:6.2f}" for value in row))
    figure = result.plot()
