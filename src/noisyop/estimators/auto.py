"""The default method, which leaves the work to the tuning-free method that suits the problem."""

from noisyop.estimators.empirical_bayes.estimator import empirical_bayes
from noisyop.observation import Estimate, Observation
from noisyop.registry.traits import method


@method(workspace=28, delegates={"matrix": "empirical_bayes", "kernel": "adaptive_smoothing"})
def auto(observation: Observation, nonnegative: bool = False) -> Estimate:
    """Tuning-free: ``empirical_bayes`` for a matrix, and ``adaptive_smoothing`` for a kernel.

    Notes
    -----
    An observation holds a matrix, so a study always runs the first. So does ``solve`` for a kernel
    whose data have a whole covariance.
    """
    return empirical_bayes(observation, nonnegative)
