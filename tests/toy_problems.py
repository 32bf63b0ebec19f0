"""Small problems that several test files use."""

import numpy as np

from noisyop.noise.realization import NoiseRealization
from noisyop.operators.convolution import ConvolutionOperator
from noisyop.registry import discovery
from noisyop.wavelets.basis import Basis


def built_in(kind, name):
    return discovery.find(kind, name).function


def observed(operator="convolution", signal="hills", delta=1e-3, epsilon=1e-3, shape=(64,), seed=0):
    """An observation, and the truth's coefficients."""
    basis = Basis(shape)
    K = built_in("operator", operator)(basis)
    f = basis.analyze(built_in("signal", signal)(basis).ravel()) / np.sqrt(basis.size)
    return NoiseRealization(seed, "test", 0, basis).observe(K, K.matvec(f), delta, epsilon), f


def on_samples(operator):
    """The matrix that a discretized operator applies to samples."""
    basis = operator.basis
    return basis.synthesize(basis.synthesize(operator.block(basis.depth)).T).T


def error(answer, f):
    coefficients = getattr(answer, "coefficients", answer)
    return np.linalg.norm(np.pad(coefficients, (0, len(f) - len(coefficients))) - f)


def blur(m=90, n=70, delta=1e-4, epsilon=1e-3, seed=0):
    """A user's problem on samples: K_delta, g and f."""
    rng = np.random.default_rng(seed)
    x, y = (np.arange(m) + 0.5) / m, (np.arange(n) + 0.5) / n
    K = np.exp(-(((x[:, None] - y) / 0.04) ** 2)) * 14 / n
    f = 1 + np.sin(5 * y) + np.exp(-(((y - 0.6) / 0.07) ** 2))
    return K + delta * rng.standard_normal(K.shape), K @ f + epsilon * rng.standard_normal(m), f


def relative_error(estimate, f):
    return np.linalg.norm(estimate - f) / np.linalg.norm(f)


def convolution_matrix(kernel, mode, shape):
    origin = tuple(n // 2 if mode == "centred" else 0 for n in kernel.shape)
    outside = "periodic" if mode == "periodic" else "zero"
    return ConvolutionOperator(kernel, shape, origin, outside).to_dense()
