"""A negative control for the worst case over a ball."""

import numpy as np


def first_quiet_level(observation):
    """Galerkin inversion on ever finer levels, up to the first that adds little more than noise.

    It trusts the coefficients to decay regularly, and so misses all that lies above a gap.
    """
    f = np.linalg.solve(*observation.block(1))
    for level in range(2, observation.basis.depth + 1):
        K, g = observation.block(level)
        inverse = np.linalg.inv(K)
        added = inverse[len(f) :]
        noise = observation.residual_variance(f @ f) * np.sum(added**2)
        if np.sum((added @ g) ** 2) < 8 * noise:
            break
        f = inverse @ g
    return f
