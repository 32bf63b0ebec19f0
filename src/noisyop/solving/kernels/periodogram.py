"""The spectrum of a record that is cut from something longer."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from noisyop._typing import Array
from noisyop.linalg.fft import FFTGrid, crop, squared_modulus
from noisyop.noise.periodogram import BinnedPeriodogram
from noisyop.noise.whittle import WhittleFit

_MEDIAN_MODULUS = 0.6745  # of a standard normal variable
_STEADY = 0.75  # the median modulus over what a normal variable of that variance would have


@dataclass(frozen=True)
class Periodogram:
    torus: FFTGrid
    records: Array  # a stack, whose mean spectrum is taken
    window: Array
    gain: Array

    @cached_property
    def cells(self) -> BinnedPeriodogram:
        total = np.asarray(
            sum(squared_modulus(self.torus.forward(self.window * x)) for x in self.records)
        )
        return BinnedPeriodogram.of(
            self.torus, total / (len(self.records) * np.sum(self.window**2)), self.gain
        )

    def is_steady(self, fitted: WhittleFit) -> bool:
        """Whether what a fit calls coloured noise is spread evenly, unlike lines and edges."""
        frequencies = self.torus.frequencies()
        total = self.gain * fitted.signal(frequencies) + fitted.noise(frequencies)
        response = fitted.coloured_noise(frequencies) / total**1.5
        part = self.torus.filtered(self.window * self.records[0], response)
        part = crop(part, self.window.shape)[self.window > 0.7]
        return bool(np.median(np.abs(part)) > _STEADY * _MEDIAN_MODULUS * np.sqrt(np.mean(part**2)))
