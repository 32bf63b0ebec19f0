"""Regenerates a study's observations from its cached files."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from noisyop._typing import Array
from noisyop.errors import InputError
from noisyop.estimators.adapters import load_estimator
from noisyop.noise.realization import NoiseRealization
from noisyop.observation import Observation
from noisyop.problems.sampling import DESIGNS
from noisyop.registry import discovery
from noisyop.study.specs import Estimator
from noisyop.study.truth import Truth, probe_stream, read_operator
from noisyop.wavelets.basis import Basis


class Simulation:
    """A study's truth and draws. Replicate r sees the signal under shift r mod their number."""

    def __init__(self, operator_file: Path, noise_file: Path) -> None:
        self.K = read_operator(operator_file)
        self._truth = truth = Truth.read(noise_file)
        self.study = truth.study
        self.basis = Basis.dyadic(truth.max_level, self.K.basis.d, self.K.basis.wavelet)
        self._unobserved = truth.energy[:, self.basis.depth + 1 :].sum(axis=1)
        probe = probe_stream(truth.seed, truth.study, self.basis)
        if not np.allclose(probe, truth.probe, rtol=1e-12):
            raise InputError(
                f"{noise_file} was drawn by a NumPy with other random streams. "
                f"Install numpy=={truth.numpy} to get its draws back."
            )

    def truth(self, replicate: int) -> Array:
        """f's coefficients on the observed levels."""
        return np.asarray(self._truth.f[self._shift(replicate)])

    def squared_error(self, replicate: int, coefficients: Array) -> tuple[float, float]:
        """The squared L2 error, and its part on the finest observed level."""
        difference = self.truth(replicate).copy()
        difference[: len(coefficients)] -= coefficients
        finest = difference[self.basis.dim(self.basis.depth - 1) :]
        unobserved = self._unobserved[self._shift(replicate)]
        return float(difference @ difference + unobserved), float(finest @ finest)

    def observer(
        self, replicate: int, *, matrix_free: bool = False
    ) -> Callable[[float, float], Observation]:
        """The observation for given delta and epsilon. All noise levels share one draw."""
        draw = NoiseRealization(self._truth.seed, self.study, replicate, self.basis)
        Kf = self._truth.Kf[self._shift(replicate)]
        if self._truth.sampling is None:
            return partial(draw.observe_matrix_free if matrix_free else draw.observe, self.K, Kf)
        design = DESIGNS[self._truth.sampling](self._truth.joint, Kf, self.K.basis)
        return lambda delta, _epsilon: design.observe(round(delta**-2), draw)

    def estimator(self, method: Estimator) -> Callable[..., object]:
        """The method's function with its fixed parameters. An open t is the operator's own."""
        parameters = dict(method.parameters)
        if parameters.get("t", 0) is None:
            del parameters["t"]
            parameters |= {"t": self.K.t} if self.K.t else {}
        spec = discovery.find("method", method.name, method.supplied)
        return partial(load_estimator(spec), **parameters)

    def _shift(self, replicate: int) -> int:
        return replicate % len(self._unobserved)
