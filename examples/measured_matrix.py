"""
Which spectrum went into the spectrometer?
==========================================

A spectrometer spreads each wavelength over several pixels, and that spread was itself measured with
noise. This writes the response to K.csv and a recorded spectrum to g.csv, and recovers the true
one. Both noise levels are estimated.
"""

from pathlib import Path

import numpy as np

import noisyop


def write_files(folder: Path) -> np.ndarray:
    """Returns the true spectrum."""
    rng = np.random.default_rng(0)
    pixels, lines = np.linspace(0, 1, 200)[:, None], np.linspace(0, 1, 150)
    K = np.exp(-np.abs(pixels - lines) / (0.02 + 0.03 * lines))
    f = 0.3 + lines + np.exp(-(((lines - 0.3) / 0.02) ** 2)) + (np.abs(lines - 0.7) < 0.08)
    np.savetxt(folder / "K.csv", K + 0.01 * rng.standard_normal(K.shape), delimiter=",")
    np.savetxt(folder / "g.csv", K @ f + 0.02 * rng.standard_normal(len(K)))
    return f


if __name__ == "__main__":
    write_files(Path())
    print("Wrote K.csv and g.csv. This does the same: noisyop solve K.csv g.csv --out f.csv")
    result = noisyop.solve(np.loadtxt("K.csv", delimiter=","), np.loadtxt("g.csv"))
    print(result.summary())
    figure = result.plot()
