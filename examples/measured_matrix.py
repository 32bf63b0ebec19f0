"""Writes a measured spectrometer response K.csv and a spectrum g.csv, to try the command on."""

from pathlib import Path

import numpy as np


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
    print("Wrote K.csv and g.csv. Next: noisyop solve K.csv g.csv --out f.csv")
