"""The singular value decomposition, and its generalization to a penalty on differences."""

from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from noisyop._typing import Array
from noisyop.linalg.reuse import reusable
from noisyop.observation import Observation
from noisyop.wavelets.basis import Basis

_ROUNDING = 1e-15  # of a singular value, against the matrix's norm


class GSVD(NamedTuple):
    """K right[i] = sigma[i] left[:, i], with orthonormal columns on the left and no sigma of 0.

    The penalty of ``weights @ right`` sums the squared weights, but for the first ``free``.
    """

    left: Array
    sigma: Array
    right: Array
    free: int = 0
    is_plain: bool = True  # an SVD, whose rows on the right are orthonormal too

    def squared_norms(self, weights: Array) -> Array:
        """Of each row of ``weights @ right``."""
        rows = weights if self.is_plain else weights @ self.right
        return np.asarray(np.vecdot(rows, rows))


def gsvd(observation: Observation, order: int = 0) -> GSVD:
    """The generalized SVD of the observed K and the differences D of this order.

    It gives vectors x_i with K x_i = sigma_i u_i, where both the u_i and the D x_i are orthonormal.
    Tikhonov's estimate is then sum_i sigma_i / (sigma_i^2 + alpha) <g, u_i> x_i.

    References
    ----------
    L. Elden, BIT 22 (1982) 487-502.
    """
    K, basis = observation.K, observation.basis
    return observation.shared(
        ("modes", order),
        lambda: (
            _standard_form_svd(K, *_penalty_eigenvectors(basis, order))
            if order
            else _truncated_svd(K, None)
        ),
    )


@reusable
def _truncated_svd(matrix: Array, norm: float | None) -> GSVD:
    left, sigma, right = np.linalg.svd(matrix, full_matrices=False)
    rank = np.count_nonzero(sigma > _ROUNDING * (norm or sigma.max(initial=0)))
    return GSVD(left[:, :rank], sigma[:rank], right[:rank])


@reusable
def _standard_form_svd(K: Array, polynomials: Array, waves: Array) -> GSVD:
    """Elden's standard form: the polynomials cost nothing, so they explain what they can first."""
    free = _truncated_svd(K @ polynomials.T, 10 * float(np.linalg.norm(K)))
    free_right = free.right @ polynomials
    images = K @ waves.T
    explained = free.left.T @ images
    rest = _truncated_svd(images - free.left @ explained, 10 * float(np.linalg.norm(images)))
    rest_right = rest.right @ (waves - (explained.T / free.sigma) @ free_right)
    # Rounding tilts the faintest modes towards the free ones, which hold most of the data.
    rest_left = rest.left - free.left @ (free.left.T @ rest.left)
    return GSVD(
        np.hstack([free.left, rest_left]),
        np.concatenate([free.sigma, rest.sigma]),
        np.vstack([free_right, rest_right]),
        len(free.sigma),
        is_plain=False,
    )


def _penalty_eigenvectors(basis: Basis, order: int) -> tuple[Array, Array]:
    """The penalty's eigenvectors in coefficients: those without cost, and the rest at unit cost."""
    costs, vectors = zip(*(_difference_spectrum(side, order) for side in basis.shape), strict=True)
    cost = reduce(np.add.outer, costs).ravel()
    atoms = basis.analyze(reduce(np.kron, vectors))
    return atoms[cost == 0], atoms[cost > 0] / np.sqrt(cost[cost > 0, None])


@lru_cache(maxsize=3)
def _difference_spectrum(side: int, order: int) -> tuple[Array, Array]:
    """The eigenvalues of D'D, and its eigenvectors, one a row."""
    _, sigma, vectors = np.linalg.svd(np.diff(np.eye(side), order, axis=0))
    return np.pad(sigma**2, (0, side - len(sigma))), vectors
