"""Sharp signals for configs/panel.yaml."""

import numpy as np


def _scattered(count: int, seed: int):
    """Places in (0, 1), one in the middle half of each of so many equal cells, and heights."""
    rng = np.random.default_rng(seed)
    return (np.arange(count) + rng.uniform(0.25, 0.75, count)) / count, rng.uniform(0.5, 2, count)


def steps(basis):
    """Flat between five jumps."""
    places, heights = _scattered(5, seed=1)
    return (basis.grid()[0][:, None] > places) @ (heights * [1, -1, 1, 1, -1])


def spikes(basis):
    """Five single samples of either sign."""
    (places, heights), f = _scattered(5, seed=2), np.zeros(basis.size)
    f[(places * basis.size).astype(int)] = 5 * heights * [1, 1, -1, 1, -1]
    return f


def point_sources(basis):
    """Seven positive sources between the samples, each a bell of 0.6 samples."""
    places, heights = _scattered(7, seed=3)
    distances = basis.size * (basis.grid()[0][:, None] - places) / 0.6
    return np.exp(-(distances**2) / 2) @ (4 * heights)
