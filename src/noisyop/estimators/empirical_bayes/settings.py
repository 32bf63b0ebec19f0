"""Every constant of ``empirical_bayes``, by how it was chosen."""


class Derived:
    """They follow from floating point, or from what the quantity means."""

    rounding: float = 1e-14  # of K's largest entry: less noise than this is none
    floor: float = 1e-24  # the least noise of a row, as a variance beside data of unit norm
    level_decay: float = 2.0  # of K's squared entries for each level and dimension, as at a jump
    size_sd: float = 10.0  # of the log variance that all atoms share: next to no information
    # The log of an atom's weight is uniform over three decades. A normal law has that density at
    # the weight w if its standard deviation is this times w.
    weight_spread: float = 5.5
    atoms_of_a_kind: float = 0.25  # that are expected beforehand
    price_of_noise: float = 3.0  # in log evidence: a level is wrong once in twenty
    visible_detail: float = 0.1  # of the norm of f, in the definition of a visible direction


class CostLimits:
    """More would be more exact, and slower."""

    scoring_steps: int = 30
    step_tolerance: float = 1e-3  # in log evidence for each atom
    longest_step: float = 4.0  # in any log variance
    noise_drift: float = 0.2  # in any log variance, before the rows are weighted afresh
    first_dimension: int = 32  # of the first level that is fitted
    restarts: int = 3  # with more noise, where the residuals refute the stated one
    noise_step: float = 1.2  # by which a variance is raised beside atoms
    look_ahead: int = 2  # so many further levels are tested jointly, and the rest singly
    large_increase: float = 3.0  # in a log variance, from which a level is fitted again
    refit_margin: float = 1.0  # in log evidence, that such a fit must gain
    negligible_weight: float = 20.0  # a prior whose log evidence is so far behind is dropped
    faint: float = 0.1  # what could show less than this, beside unit noise, is left out
    most_atoms: int = 48
    searched_directions: int = 3  # of the data, for each that the process resolves
    search_rounds: int = 4  # of the atoms and the process in turn
    settled_starts: int = 3  # of the four, which are searched further
    trial_steps: int = 4  # of Gauss and Newton, for a candidate
    growth_steps: int = 2  # for a set while it grows
    joint_steps: int = 8  # and for a finished one
    least_gain: float = 0.1  # in log evidence, for which a search goes on
    neighbourhoods: int = 16  # along the axis. An atom looks for a better place within its own
    distortions: int = 10  # of each bell
    chains: int = 64
    most_constraints: int = 96  # that one projection on f >= 0 takes in
    projected_draws: int = 96  # for the band of an f >= 0


class Calibrated:
    """By benchmarks/panel.py, and by the design seeds of benchmarks/unseen.py.

    benchmarks/sensitivity.py halves and doubles each.
    """

    significance: float = 3.5  # standard deviations, by which squares must exceed chance
    # Denoising K, in units of delta^2:
    large_square: float = 16.0  # counts on its own
    clipped_square: float = 9.0  # the most that one adds to a row, or passes on to the next level
    parent_width: float = 1.5  # in the coarser level's cells
    # The errors of shrunk entries have like signs along a row, and so add up to more than
    # independent ones would. Without this factor a fit can blame them on a spike at the boundary.
    coherence: float = 2.5
    most_variance: float = 2.0

    # The priors. A slope is the fall of the log variances in one octave, as a smoothness s.
    rough_slope: float = 1.0
    rough_slope_sd: float = 1.5
    smooth_slope: float = 2.5
    smooth_slope_sd: float = 3.0
    first_slope_sd: float = 5.0  # of the step down from the constant, which an offset makes large
    slope_memory: float = 0.3  # the correlation of successive slopes
    trend_sd: float = 4.0  # of the polynomials' log variance, so that a periodic f needs none
    local_sd: float = 2.0  # of one atom's own log variance
    own_share: float = 0.02  # of that deviation, that no neighbour shares
    tie: float = 0.1  # eigenvalues whose logarithms are this close share their rank

    patience: float = 5.0  # the loss in log evidence at which a further level is taken back
    # No prior is true, so a weight grows only with a root of the evidence. The band gives unlikely
    # explanations more room than the estimate does, which they would pull off a clear leader.
    band_root: float = 5.0
    mean_root: float = 2.0
    # Where a log variance is in doubt, the estimate leans low, so that it does not follow a chance
    # excess in a direction that K hardly passes. The band leans high. Both in standard deviations.
    mean_shift: float = -0.5
    band_shift: float = 1.0

    distortion: float = 0.05  # of a bell's height, in its slowest distortion but for the factor 1/2
    distortion_sd: float = 3.0  # of the log variance of all distortions
    envelope_degree: int = 5
    shrinking: float = 7.0  # of the process's fine log variances, while atoms are sought
    slack: float = 1e-5  # of the mean variance: what lets one sample move alone, to reach 0


class Settings(Derived, CostLimits, Calibrated):
    """All three kinds."""

    @property
    def mean_power(self) -> float:
        """The power of the band's weights that gives the estimate's."""
        return self.band_root / self.mean_root


SETTINGS = Settings()
