"""
How long does the fluorescence last?
====================================

A dye glows for a few nanoseconds after a flash, and the instrument smears that decay. Both the
decay and the instrument's response are photon counts. No exponential form is assumed.
"""

import numpy as np

import noisyop

LIFETIME = 40.0  # channels
CHANNELS = np.arange(600)


def deconvolve() -> noisyop.Solution:
    rng = np.random.default_rng(0)
    response = 5000 * np.exp(-(((CHANNELS - 150) / 4) ** 2))
    decay = np.convolve(response, 0.2 * np.exp(-(CHANNELS + 0.5) / LIFETIME))[: len(CHANNELS)]
    window = (CHANNELS >= 30) & (CHANNELS < 580)
    kernel, counts = rng.poisson(window * (response + 1)), rng.poisson(window * (decay + 6))
    return noisyop.solve(kernel, counts, "poisson", "poisson", kernel="causal")


def mean_lifetime(f: np.ndarray) -> float:
    return float((CHANNELS + 0.5) @ f / f.sum())


if __name__ == "__main__":
    result = deconvolve()
    print(result.summary())
    print(f"Mean lifetime {mean_lifetime(result.f):.1f} channels; the truth is {LIFETIME}.")
    figure = result.plot()
