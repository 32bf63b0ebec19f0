"""The answer to a user's problem."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from noisyop._typing import Array
from noisyop.errors import InputError, Remark
from noisyop.io.arrays import as_array
from noisyop.uncertainty import Uncertainty

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Functional(NamedTuple):
    """A weighted sum of f, and its standard error. With ``each``, one of each a data set."""

    value: Any
    sd: Any


@dataclass(frozen=True, kw_only=True)
class Solution:
    """An estimate of f in the user's units, as ``solve`` returns it.

    Attributes
    ----------
    f
        The estimated samples, shaped like the image if it is one.
    x
        Where they lie, if that is known.
    g
        The data, or the mean of their repeats.
    fit
        K f, plus any background. NaN where nothing was recorded.
    residuals
        g - fit, in units of the noise that the data and the operator add up to.
    delta
        The noise of one entry of K, as used: given or estimated, a number or an array.
    epsilon
        The same for g.
    method
        The name of the method.
    failed
        The method gave up, and f is 0.
    notes
        What was estimated or assumed. Each is a ``str`` that also has a ``kind``.
    warnings
        What speaks against trusting f, in the same form.
    nonnegative
        f and its band were kept at or above 0.

    Examples
    --------
    Each of 50 samples is measured directly, with an error of 0.1.

    >>> import numpy as np, noisyop
    >>> g = 2 + 0.1 * np.random.default_rng(0).standard_normal(50)
    >>> result = noisyop.solve(np.eye(50), g, delta=0, epsilon=0.1)
    >>> total, sd = result.functional(np.ones(50))
    >>> print(f"{total:.0f} +- {sd:.1f}")
    101 +- 0.7
    >>> result.covariance.shape
    (50, 50)
    """

    f: Array
    x: Array | None = None
    g: Array = field(repr=False)
    fit: Array = field(repr=False)
    residuals: Array = field(repr=False)
    delta: float | Array
    epsilon: float | Array
    method: str
    failed: bool
    notes: tuple[Remark, ...]
    warnings: tuple[Remark, ...]
    nonnegative: bool = False
    _uncertainty: Uncertainty = field(repr=False)

    @cached_property
    def sd(self) -> Array:
        """Pointwise standard errors. A method that has none of its own is rerun on first use."""
        return self._uncertainty.sd()

    @property
    def lower(self) -> Array:
        """The lower edge of the pointwise 95% band."""
        return self._band[0]

    @property
    def upper(self) -> Array:
        """The upper edge of the pointwise 95% band."""
        return self._band[1]

    @cached_property
    def covariance(self) -> Array:
        """The (n, n) covariance of the errors of ``f.ravel()``, computed on first use."""
        return self._uncertainty.covariance()

    @cached_property
    def operator_share(self) -> float | None:
        """The part of the noise in f, as a variance, that comes from K. The rest comes from g."""
        return self._uncertainty.operator_share()

    @property
    def each(self) -> bool:
        """Whether it holds several data sets, one along the first axis of each array."""
        return False

    def split(self) -> list["Solution"]:
        """One solution for each data set."""
        return [self]

    def functional(self, weights: Any) -> Functional:
        """The value and standard error of ``weights @ f``: a total, a window or a moment.

        Parameters
        ----------
        weights
            One number for each sample of f, flat or shaped like it. A mask will do.
        """
        given = as_array(weights, "weights")
        if given.squeeze().shape not in (self.f.squeeze().shape, (self.f.size,)):
            raise InputError(
                f"weights has shape {given.shape}, but f has shape {self.f.shape}. "
                "Give one weight for each sample."
            )
        given = given.reshape(self.f.shape)
        sd = np.sqrt(self._uncertainty.variance(given))
        return Functional(float(np.vdot(given, self.f)), float(sd))

    def plot(self, x_label: str = "sample", data_label: str = "datum") -> "Figure":
        """Draw the estimate with its band, the fit and the residuals, as ``noisyop solve`` does.

        Parameters
        ----------
        x_label : str
            Of the axis along which f is sampled.
        data_label : str
            Of the axis along which g is.
        """
        from noisyop.report.solution_figure import solution_figure  # Matplotlib is slow to import

        return solution_figure(self, x_label, data_label)

    def summary(self) -> str:
        """The notes, the sources of the uncertainty and the warnings, one a line."""
        warnings = (f"Warning: {text}" for text in self.warnings)
        return "\n".join([self._heading(), *self.notes, *self._sources(), *warnings])

    def _heading(self) -> str:
        return f"Estimated {self.f.size} samples from {self.g.size} data with {self.method}."

    def _sources(self) -> list[str]:
        if (share := self.operator_share) is None:
            return []
        parts = f"{1 - share:.0%} comes from the data and {share:.0%} from the operator"
        larger = "K" if share > 0.5 else "g"
        return [f"Of the uncertainty that noise causes, {parts}. A better {larger} helps most."]

    @cached_property
    def _band(self) -> tuple[Array, Array]:
        lower, upper = self._uncertainty.band(self.f)
        return (lower.clip(0) if self.nonnegative else lower), upper
