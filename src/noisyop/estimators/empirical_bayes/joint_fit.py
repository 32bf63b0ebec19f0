"""Fits the atoms and the Gaussian process in turn, each given the other.

A rough process explains a jump tolerably, and then no single atom pays. So the search also starts
from processes that are too small.
"""

import logging
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from noisyop._typing import Array
from noisyop.estimators.empirical_bayes.atom_evidence import Laplace, Whitened, counted, log_prior
from noisyop.estimators.empirical_bayes.atom_search import Search
from noisyop.estimators.empirical_bayes.atoms import GAUSSIAN, VOIGT, atom_space
from noisyop.estimators.empirical_bayes.evidence import (
    EvidenceFit,
    NoisyLinearModel,
    maximize_evidence,
)
from noisyop.estimators.empirical_bayes.priors import Prior
from noisyop.estimators.empirical_bayes.settings import SETTINGS
from noisyop.wavelets.basis import Basis


class Explanation(NamedTuple):
    """A process, perhaps with atoms. In ``fit`` their tangents follow the process's own rows."""

    waves: Prior
    process: Prior  # those waves, and the distortions of the bells
    fit: EvidenceFit
    atoms: Laplace | None = None
    sign: float = 0.0  # of all its spikes and peaks, or 0 for any
    log_prior: float = 0.0  # of the atoms' kinds, and of the reaches of their tangents
    noise_factor: float = 1.0  # on the variances that the fit without atoms has

    @property
    def log_evidence(self) -> float:
        return self.fit.log_evidence + self.log_prior

    @property
    def log_variances(self) -> Array:
        return self.fit.prior.log_variances(self.fit.theta)[: len(self.process.mean)]


@dataclass(frozen=True)
class JointFit:
    """``smooth`` is the fit without atoms, from which all searches start."""

    model: NoisyLinearModel
    basis: Basis
    smooth: Explanation

    def search(self, *, nonnegative: bool) -> list[Explanation]:
        """What each start leads to, if that has any atoms. The likeliest comes first."""
        if self._most < 1:
            return []
        logging.getLogger(__name__).info("Searching for sharp features")
        smooth, scale = self.smooth, self.smooth.process.scale
        shown = scale[smooth.fit.posterior.resolved > 0.5].max(initial=1)
        shrunk = smooth.log_variances - SETTINGS.shrinking * (scale + 3 - shown).clip(0, 2) / 2
        constant = np.where(scale > 0, -100, smooth.log_variances)
        sign = 1.0 if nonnegative else float(np.sign(np.sum((self._f - np.median(self._f)) ** 3)))
        grown = []
        # A Voigt line is one move from either of its parts, whose tails are too unlike for that.
        line = VOIGT if self.basis.d == 1 else GAUSSIAN
        for variances, orders, bell in (
            (constant, (0,), GAUSSIAN),
            (shrunk, (0, 1, 2), line),
            (shrunk, (1,), line),
            (shrunk, (2,), line),
        ):
            start = smooth._replace(sign=sign * (orders == (0,)))
            model = self.whitened(start, variances)[0]
            search = Search(model, model.space.none(), self._most)
            if search.grow(orders, bell):
                grown.append(self._refitted(start, search.current))
        found: list[Explanation] = []
        for rank, start in enumerate(sorted(grown, key=lambda x: -x.log_evidence)):
            best = max(x.log_evidence for x in [smooth, *found])
            if start.sign:  # it has had no room for a process yet, and may gain the most
                found.append(self._settled(start, -np.inf if nonnegative else smooth.log_evidence))
            elif rank < SETTINGS.settled_starts:
                found.append(self._settled(start, best))
        found = sorted((each for each in found if each.atoms), key=lambda x: -x.log_evidence)
        if found and found[0].log_evidence > smooth.log_evidence - SETTINGS.patience:
            found[0] = self._pressed(found[0])
        return found

    def with_process(self, start: Explanation, waves: Prior, needed: float) -> Explanation:
        """The same atoms beside another process."""
        process, prior = self._priors(waves, start.atoms)
        start = start._replace(log_prior=start.log_prior - waves.price + start.waves.price)
        noise, theta = start.fit.regression.noise, start.fit.theta[: waves.shared]
        fit = maximize_evidence(self.model, prior, theta, noise, needed=needed - start.log_prior)
        return start._replace(waves=waves, process=process, fit=fit)

    def with_more_noise(self, start: Explanation) -> Explanation:
        """The same, or a likelier one with more noise, for which a rough process may stand in.

        Only beside the atoms does that show, since without them the process is rough anyway.
        """
        best, step = start, SETTINGS.noise_step
        last = start._replace(log_prior=start.log_prior - SETTINGS.price_of_noise)
        for _ in range(SETTINGS.restarts):
            noise = step * last.fit.regression.noise
            fit = maximize_evidence(self.model, last.fit.prior, last.fit.theta, noise)
            if fit.log_evidence < last.fit.log_evidence:
                break
            last = last._replace(fit=fit, noise_factor=step * last.noise_factor)
            best = max(best, last, key=lambda x: x.log_evidence)
        return best

    def whitened(self, given: Explanation, log_variances: Array) -> tuple[Whitened, Array]:
        """The model of the atoms alone, and the matrix that takes its residual to the process."""
        sd, regression = np.exp(log_variances / 2), given.fit.regression
        directions, on_samples = self._directions(given)
        design = directions.T @ regression.design[:, : len(sd)] * sd
        both = np.c_[on_samples, regression.data @ directions]
        # The triangle T has T'T = I + design design', without the squares that would lose digits.
        used = design[:, np.einsum("ij,ij->j", design, design) > SETTINGS.faint**2]
        factor = np.linalg.qr(np.vstack([used.T, np.eye(len(both))]), mode="r")
        solved = solve_triangular(factor, np.c_[both, design], trans="T", check_finite=False)
        n, space = self.basis.size, atom_space(self.basis.shape)
        matrix, data = np.ascontiguousarray(solved[:, :n]), solved[:, n].copy()
        return Whitened(space, matrix, data, self._largest, given.sign), solved[:, n + 1 :] * sd

    def _directions(self, given: Explanation) -> tuple[Array, Array]:
        """Those of ``_seen`` under this noise, and any others in which these atoms show."""
        (directions, on_samples), regression = self._seen, given.fit.regression
        if (ratios := np.sqrt(self.smooth.fit.regression.noise / regression.noise)).min() < 1:
            # Each of the same combinations of the data, under its greater noise.
            directions, triangle = np.linalg.qr(directions / ratios[:, None])
            on_samples = solve_triangular(triangle, on_samples, trans="T")
        rest = regression.design[:, len(given.process.mean) :]  # the images of the tangents
        for _ in range(2):  # the second round removes the rounding of the first
            rest = rest - directions @ (directions.T @ rest)
        others, sizes, _ = np.linalg.svd(rest, full_matrices=False)
        others = others[:, sizes > max(1.0, 1e-8 * sizes.max(initial=0))]
        on_others = self.basis.synthesize(others.T / np.sqrt(regression.noise) @ self.model.K)
        return np.c_[directions, others], np.r_[on_samples, on_others]

    def _settled(self, start: Explanation, to_beat: float) -> Explanation:
        """The atoms and the process in turn, until neither changes or they are too far behind."""
        best = start
        for number in range(SETTINGS.search_rounds):
            hope = SETTINGS.negligible_weight * (1 if number else 1.5)
            if start.log_evidence + hope < to_beat or not (revised := self._revised(start)):
                break
            start = revised
            best = max(best, start, key=lambda x: x.log_evidence)
        return best

    def _pressed(self, start: Explanation) -> Explanation:
        """The same, or what a smaller process leads to. Its own may hide atoms that were missed."""
        other = self._revised(start, SETTINGS.shrinking / 2)
        other = self._settled(other, start.log_evidence) if other else start
        return other if other.atoms and other.log_evidence > start.log_evidence else start

    def _revised(self, start: Explanation, shrinking: float = 0.0) -> Explanation | None:
        """With better atoms, if there are any beside its waves with log variances so much lower."""
        if not start.atoms:
            return None
        # Without the distortions, which would stay behind and stand in for an atom that left.
        variances = start.log_variances[: len(start.waves.mean)]
        model = self.whitened(start, variances - shrinking * (start.waves.scale > 0))[0]
        search = Search(model, start.atoms.atoms, self._most)
        has_changed = bool(shrinking) and search.grow()
        has_changed |= search.revise() | search.grow()
        return self._refitted(start, search.current) if has_changed else None

    def _refitted(self, start: Explanation, atoms: Laplace) -> Explanation:
        """The operator's noise acts on the atoms too, which have far more fine detail."""
        if not len(atoms.kinds):
            return self.smooth
        basis, waves = self.basis, start.waves
        sharp = basis.analyze(atoms.weights @ atom_space(basis.shape).samples(atoms.atoms))
        noise = np.maximum(self.smooth.fit.regression.noise, self.model.noise(sharp**2))
        process, prior = self._priors(waves, atoms)
        fit = maximize_evidence(self.model, prior, start.fit.theta, noise)
        prior_of_kinds = log_prior(counted(atoms.kinds))
        return Explanation(
            waves, process, fit, atoms, start.sign, float(prior_of_kinds + atoms.log_mass)
        )

    def _priors(self, waves: Prior, atoms: Laplace | None) -> tuple[Prior, Prior]:
        """The process beside these atoms, and the same with their tangents."""
        if atoms is None:
            return waves, waves
        space = atom_space(self.basis.shape)
        distortions = self.basis.analyze(space.distortions(atoms.atoms, atoms.weights))
        process = waves.extended(distortions, SETTINGS.distortion_sd)
        rows = space.tangents(atoms.atoms)
        rows[:, 1:] *= atoms.reaches[..., None]
        rows *= atoms.weights[:, None, None]
        rows = rows.reshape(-1, self.basis.size)
        return process, process.extended(self.basis.analyze(rows[rows.any(axis=1)]))

    @cached_property
    def resolved(self) -> float:
        """The number of directions that the data decide."""
        return float(self.smooth.fit.posterior.resolved.sum())

    @cached_property
    def sizes(self) -> Array:
        """About how large each sample of f is."""
        doubt = float(self.smooth.fit.posterior.variances.sum() / self._f.size) ** 0.5
        return np.asarray(np.abs(self._f) + doubt)

    @cached_property
    def _f(self) -> Array:
        return self.basis.synthesize(
            self.smooth.process.coefficients(self.smooth.fit.posterior.mean)
        )

    @cached_property
    def _most(self) -> int:
        """An atom has two parameters or more, and they are to be no more than the data resolve."""
        return min(round(self.resolved / 2), SETTINGS.most_atoms, self.basis.size // 4)

    @cached_property
    def _largest(self) -> Array:
        """A spike may hold all of f, and a step or a kink several times its height."""
        return np.array([self.sizes.sum(), 4 * self.sizes.max(), 4 * self.sizes.max()])

    @cached_property
    def _seen(self) -> tuple[Array, Array]:
        """The directions of the data in which an atom could show, and their action on samples."""
        whitened = self.model.K / np.sqrt(self.smooth.fit.regression.noise)[:, None]
        # A spike shows the most, and one far higher than this would have raised the smooth fit.
        size = min(self._largest[0], self._largest[1] * self.basis.size / self.resolved)

        most = round(SETTINGS.searched_directions * (self.resolved + 8))

        def count_seen(gains: Array, most: int) -> int:
            rest = np.cumsum(gains[::-1] ** 2) / self.basis.size * size**2
            return int(np.clip(np.sum(rest > SETTINGS.faint**2), 1, most))

        gains = np.linalg.norm(whitened, axis=1)
        rows = np.argsort(-gains)[: count_seen(np.sort(gains)[::-1], len(gains))]
        passed = whitened[rows]
        if len(rows) > 2 * most:  # the span of the strongest rows' images, which is quicker
            left = np.linalg.qr(passed @ np.linalg.qr(passed[:most].T)[0])[0]
        else:
            left, sigma, _ = np.linalg.svd(passed, full_matrices=False)
            left = left[:, : count_seen(sigma, most)]
        directions = np.zeros((len(whitened), left.shape[1]))
        directions[rows] = left
        return directions, self.basis.synthesize(left.T @ passed)
