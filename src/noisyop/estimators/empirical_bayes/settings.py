"""Every constant of ``empirical_bayes``, by how it was chosen. docs/auto.md has the formulas."""


class Derived:
    """They follow from floating point, or from what the quantity means."""

    rounding: float = 1e-14  # of K's largest entry: less noise than this is none
    # The least noise of a row, as a variance beside data of unit norm. The sums of positive shapes
    # work with the data's covariance, which loses twice as many digits.
    floor: float = 1e-24
    nonnegative_floor: float = 1e-14
    gram_limit: float = 1e9  # the squared signal-to-noise ratio up to which a Gram matrix will do
    level_decay: float = 2.0  # of K's squared entries for each level and dimension, as at a jump
    size_sd: float = 10.0  # of the log variance that all atoms share: next to no information
    visible_detail: float = 0.1  # of the norm of f, in the definition of a visible direction


class CostLimits:
    """More would be more exact, and slower."""

    scoring_steps: int = 30
    step_tolerance: float = 1e-3  # in log evidence for each atom
    longest_step: float = 4.0  # in any log variance
    noise_drift: float = 0.2  # in any log variance, before the rows are weighted afresh
    first_dimension: int = 32  # of the first level that is fitted
    restarts: int = 3  # with more noise, where the residuals refute the stated one
    look_ahead: int = 2  # so many further levels are tested jointly, and the rest singly
    large_lift: float = 3.0  # in a log variance, from which a level is fitted again
    refit_margin: float = 1.0  # in log evidence, that such a fit must gain
    negligible_weight: float = 20.0  # a prior whose log weight is so far behind is dropped
    negligible_sparse_weight: float = 10.0
    faint_direction: float = 0.03  # in which all of f would show less than this, beside unit noise
    faint_remainder: float = 1.0  # the most that f may add to the squares of all dropped data
    faint_atom: float = 1e-3  # an unused one whose prior adds less than this to the noise
    newton_steps: int = 100
    most_atoms: int = 64  # spikes, jumps or kinks
    moves_per_atom: int = 8  # of the search for them
    least_blur: float = 0.08  # the first width of blurred atoms, over the reach of a cluster
    blur_ratio: float = 1.3  # of one width of those atoms to the last
    blur_patience: float = 10.0  # the loss in log evidence at which no wider ones are tried
    blur_allowance: float = 8.0  # and that within which they enter the average
    peak_samples: int = 1024  # the most for which a sum of peaks is tried
    peak_directions: int = 512  # and the most that K may pass. The work grows with their square
    decisive_economy: float = 16.0  # resolved weights for each atom, from which one rival will do
    places: int = 12  # that the band allows for each


class Calibrated:
    """By benchmarks/panel.py, and for f >= 0 by benchmarks/nonnegative.py.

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
    tempering: float = 2.0  # a weight grows with this root of the evidence, since no prior is true
    # Where a log variance is in doubt, the estimate leans low, so that it does not follow a chance
    # excess in a direction that K hardly passes. The band leans high. Both in standard deviations.
    mean_shift: float = -0.5
    band_shift: float = 1.5
    widening_loss: float = 6.0  # in log evidence, beside 1 for each resolved weight

    # For sharp signals. An atom has a place and a weight, so with this many there are half as many
    # parameters as the smooth priors resolve.
    atoms_per_direction: float = 0.25
    cluster_reach: float = 2.5  # in the lengths that the smooth priors resolve
    long_staircase: int = 6  # jumps of one sign in a row. Six random signs agree once in 32 times
    blur_lead: float = 3.0  # in log evidence, from which blurred atoms show that f is not sharp
    # Peaks of one sign are tried if so many samples are within their band of 0, or near it.
    empty_share: float = 0.5
    near_zero: float = 0.05  # of the largest sample

    # For f >= 0:
    sparse_tempering: float = 4.0  # sums of shapes follow the noise more closely than smooth priors
    sign_allowance: float = 8.0  # in log evidence. A free prior's f is mostly negative somewhere.
    slack: float = 1e-3  # of the mean variance: what lets one sample move alone, to reach 0
    sizing_rounds: int = 4  # of one factor for all variances
    gentle_rounds: int = 4  # then of each alone
    fast_rounds: int = 10
    fade: float = 0.1  # the most that a variance falls in a round
    atoms_per_sample: int = 10  # about as many as a profile has
    # An atom's first variance grows with this power of its width. So where the data cannot tell a
    # bump from a line, a fit ends at the bump: the smaller error if it is the wrong one.
    bell_power: float = 7.0
    flat_power: float = 4.0


class Settings(Derived, CostLimits, Calibrated):
    """All three kinds."""


SETTINGS = Settings()
