"""
What does the specimen look like without the blur?
==================================================

Deblurs a simulated micrograph with a point-spread function that was itself measured, on a bead.

Both are photon counts, and the specimen goes on outside the frame.
"""

import numpy as np
from scipy.signal import fftconvolve

import noisyop

SIDE, REACH = 160, 10  # pixels: of the frame, and of the blur


def simulate() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The bead's image, the blurred image, and the true one in the units of the answer."""
    rng = np.random.default_rng(0)
    rows, columns = np.indices((SIDE + 2 * REACH,) * 2)
    specimen = np.full(rows.shape, 40.0)
    for row, column, radius in rng.uniform((0, 0, 6), (len(rows), len(rows), 18), (25, 3)):
        distance = np.hypot(rows - row, columns - column)
        specimen += 150 * (distance < radius) + 500 * np.exp(-(((distance - radius) / 1.5) ** 2))
    y, x = np.indices((2 * REACH + 1,) * 2) - REACH
    blur = np.exp(-0.5 * ((x / 2.6) ** 2 + ((y - x / 3) / 1.8) ** 2))
    blur /= blur.sum()
    photons = 20_000
    bead, image = rng.poisson(photons * blur), rng.poisson(fftconvolve(specimen, blur, "valid"))
    return bead, image, specimen[REACH:-REACH, REACH:-REACH] / photons


def deblur(bead: np.ndarray, image: np.ndarray) -> noisyop.Solution:
    return noisyop.solve(bead, image, "poisson", "poisson", kernel="centred", nonnegative=True)


if __name__ == "__main__":
    bead, image, truth = simulate()
    result = deblur(bead, image)
    print(result.summary())
    for name, estimate in (("blurred", image / bead.sum()), ("deblurred", result.f)):
        print(f"Error, {name}: {np.linalg.norm(estimate - truth) / np.linalg.norm(truth):.1%}")
    corner = np.zeros(truth.shape)
    corner[:40, :40] = 1
    total, sd = result.functional(corner)
    print(f"Light in a corner: {total:.2f} +- {sd:.2f} beads; truly {np.vdot(corner, truth):.2f}.")
    figure = result.plot()
    figure.savefig("deblurred.png")
    print("Wrote deblurred.png.")
