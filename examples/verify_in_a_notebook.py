"""
Does my method have the best rate?
==================================

Tikhonov regularization, with the textbook choice of its strength. The signal has one derivative and
the operator adds one, so no method's error can fall faster than the noise to the power 0.4. In a
notebook, a cell that ends with ``result`` shows the verdict and the figure.
"""

import numpy as np

import noisyop


def tikhonov(K, g, epsilon):
    return np.linalg.solve(K.T @ K + epsilon**0.8 * np.eye(len(g)), K.T @ g)


result = noisyop.verify(tikhonov, s=1, t=1)
print(result)
figure = result.plot()
