# The default studies. To add one, copy `dense`, rename it and run again: only it is computed.
# `noisyop list` shows the operators, signals and methods. docs/config.md explains every key.
seed: 2008

studies:
  # ---- The dense rate r(s, t, d) ----------------------------------------------------------------
  dense: &dense # the anchor lets later studies start from this one
    operator: {name: convolution, t: 1}
    signal: {name: dense, s: 1} # least favourable: a nicer signal would verify nothing
    resolution: 16 # the truth has 2^16 coefficients
    max_level: 10 # of which the methods may use 2^10
    noise: {from: 1e-2, to: 1e-7, points: 21} # delta = epsilon
    replicates: 24
    expect: match # for `snakemake check`
    methods: # s and t are the study's; c is the constant in the theorem's 2^j
      # kappa must be "sufficiently large": kappa^2 > 2 (2t + d) log 2 tames the false positives.
      linear: {level: a_priori, tau: 10}
      nonlinear1: {level: a_priori, c: 0.25, form: theorem, kappa: 3, tau: 10}
      nonlinear2: {level: a_priori, tau: 10}

  dense_delta:
    <<: *dense
    max_level: 9
    noise: {delta: {from: 1e-2, to: 1e-6, points: 17}, epsilon: 0}
    methods:
      linear: {level: a_priori, tau: 10}
      nonlinear1: {level: a_priori, c: 0.25, form: theorem, kappa: 3, tau: 10}
      # A convolution is sparse in wavelets, so Theorem 5.5 promises more than r(s, t, d) in delta.
      nonlinear2: {level: a_priori, tau: 10, expect: faster}

  dense_epsilon:
    <<: *dense
    max_level: 9
    noise: {delta: 0, epsilon: {from: 1e-2, to: 1e-6, points: 17}}
    methods:
      linear: {level: a_priori, tau: 10}
      nonlinear1: {level: a_priori, c: 0.05, form: theorem, kappa: 3, tau: 10}
      nonlinear2: {level: a_priori, c: 0.05, kappa: 2, tau: 10}

  dense_s2:
    <<: *dense
    signal: {name: dense, s: 2}
    max_level: 9
    noise: {from: 1e-2, to: 1e-9, points: 29}

  dense_t2:
    <<: *dense
    operator: {name: convolution, t: 2}
    max_level: 9
    noise: {from: 1e-2, to: 1e-8, points: 25}
    methods:
      linear: {level: a_priori, c: 0.7, tau: 10}
      nonlinear1: {level: a_priori, c: 0.5, c0: 0.7, form: theorem, kappa: 3, tau: 10}
      nonlinear2: {level: a_priori, tau: 10}

  dense_2d:
    <<: *dense
    operator: {name: convolution, t: 2}
    signal: {name: dense, s: 1.5}
    d: 2
    resolution: 7
    max_level: 5
    noise: {from: 3e-2, to: 3e-7, points: 21}
    replicates: 32
    methods:
      linear: {level: a_priori, c: 0.85, tau: 10}
      nonlinear1: {level: a_priori, c: 0.5, c0: 0.85, form: theorem, kappa: 3, tau: 10}

  # ---- The sparse rate: 0.200, against 0.286 for r(s, t, d) and 0.167 for a linear method -------
  sparse: &sparse
    <<: *dense
    operator: {name: convolution, t: 2}
    signal: {name: sparse, s: 1, p: 1}
    max_level: 9
    noise: {from: 1e-2, to: 1e-7, points: 21}
    tolerance: 0.015 # less than half the gap between those exponents
    methods:
      linear: {level: a_priori, c: 0.5, tau: 10}
      nonlinear1: {level: a_priori, c: 0.5, form: theorem, kappa: 3, tau: 10}
      # Theorem 5.5's own level is too coarse here: the signal breaks its restriction (5.4).
      nonlinear2: {level: rule_6.1, c: 3, tau: 10}

  # The exponent against 1/p. The critical line (5.1) is at 1/p = 0.7.
  elbow:
    operator: {name: convolution, t: 2}
    signals:
      p2: {name: besov, s: 1, p: 2}
      p1_6: {name: besov, s: 1, p: 1.6}
      p1_4: {name: besov, s: 1, p: 1.4}
      p1_2: {name: besov, s: 1, p: 1.2}
      p1: {name: besov, s: 1, p: 1}
    resolution: 16
    max_level: 9
    noise: {from: 1e-2, to: 1e-7, points: 21}
    replicates: 12
    methods:
      linear: {level: a_priori, c: 0.5, tau: 10}
      nonlinear1: {level: a_priori, c: 0.5, form: theorem, kappa: 3, tau: 10}

  # Nonlinear II is nearly parametric in delta when the operator is sparse (Theorem 5.5).
  sparse_operator:
    <<: *dense
    operator: {name: diagonal, t: 1}
    signal: {name: dense, s: 2}
    noise: {delta: {from: 1e-2, to: 1e-7, points: 31}, epsilon: 0}
    methods:
      linear: {level: a_priori, c: 0.7, tau: 10}
      nonlinear1: {level: a_priori, c: 0.1, c0: 0.7, form: theorem, kappa: 3, tau: 10}
      # Its variance has no log factor, so against the theorem's abscissa it is a little faster.
      nonlinear2:
        {level: a_priori, c: 0.7, kappa: 2, tau: 10, expect: &not_slower [match, faster, inconclusive]}

  # ---- A priori against data-driven levels ------------------------------------------------------
  levels:
    <<: *dense
    max_level: 9
    noise: {from: 1e-2, to: 1e-6, points: 17}
    replicates: 12
    methods:
      linear: {level: a_priori, tau: 10}
      linear_oracle: {name: linear, level: oracle}
      linear_lepski: {name: linear, level: lepski}
      nonlinear2: {level: a_priori, tau: 10}
      nonlinear2_rule61: {name: nonlinear2, level: rule_6.1, c: 5}
      nonlinear2_rule62: {name: nonlinear2, level: rule_6.2, c: 1}

  # ---- Negative controls: the check must be able to fail ----------------------------------------
  control_wrong_t:
    <<: *dense
    t: 2
    max_level: 9
    noise: {from: 1e-2, to: 1e-6, points: 17}
    replicates: 12
    methods:
      linear: {level: lepski, expect: faster}
      # A level set from the wrong t has that t's slope. Only the measured degree exposes it.
      linear_a_priori: {name: linear, level: a_priori, expect: inconclusive}

  control_frozen:
    <<: *dense
    methods:
      linear: {level: 3, expect: slower}

  control_linear_as_sparse:
    <<: *sparse
    methods:
      linear: {level: a_priori, c: 0.5, tau: 10, claim: sparse, abscissa: plain, expect: slower}

  # ---- auto, which is given neither s nor t -----------------------------------------------------
  auto_dense:
    <<: *dense
    operator: {name: convolution, t: 2}
    max_level: 8
    noise: {from: 1e-2, to: 1e-7, points: 16}
    methods:
      auto: {expect: *not_slower}

  auto_sparse:
    <<: *sparse
    max_level: 9
    noise: {from: 1e-2, to: 1e-6, points: 17}
    replicates: 16
    tolerance: 0.03
    methods:
      auto: {expect: *not_slower}

  # ---- Instrumental variables, from n samples: delta = epsilon = n^-1/2 -------------------------
  instrumental:
    operator: single_layer
    signal: {name: dense, s: 1.5}
    resolution: 8
    max_level: 7
    samples: {from: 1e3, to: 1e12, points: 28}
    replicates: 48
    expect: match
    methods:
      linear: {level: a_priori, c: 0.5, tau: 30}

  # ---- The example of section 6.2 ---------------------------------------------------------------
  paper:
    kind: paper
    operator: single_layer
    signal: tent
    resolution: 10
    shifts: [0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30]
    noise: {delta: 1e-3, epsilon: 1e-5}
    replicates: 96
    batch: 32
    reference: nonlinear2
    methods:
      linear: {level: oracle}
      nonlinear1: {level: 6, oracle: {kappa: [0.2, 0.3, 0.4, 0.5, 0.6, 0.8]}}
      nonlinear2: {level: 7, kappa: 1.5}
      auto:

  # The same problem on 256 coefficients, where every baseline is cheap.
  baselines:
    kind: comparison
    operator: single_layer
    signal: tent
    resolution: 8
    shifts: [0, 1, 2, 3, 4, 5, 6, 7]
    noise: {delta: 1e-3, epsilon: 1e-5}
    replicates: 32
    reference: [linear, nonlinear2, tikhonov_oracle]
    methods:
      auto:
      linear: {level: oracle}
      nonlinear2: {level: oracle, oracle: {kappa: [1, 1.25, 1.5, 2]}}
      known_operator: {level: oracle, oracle: {kappa: [0.5, 1, 1.5]}}
      tikhonov_oracle: {name: tikhonov, oracle: {alpha: {from: 1e-8, to: 1, points: 65}}}
      tikhonov_gcv: {name: tikhonov, alpha: gcv}
      tikhonov_discrepancy: {name: tikhonov, alpha: discrepancy}
      cutoff_oracle: {name: spectral_cutoff, oracle: {rank: [16, 24, 32, 40, 48, 64, 80, 96]}}
      cutoff_gcv: {name: spectral_cutoff, rank: gcv}
      cutoff_discrepancy: {name: spectral_cutoff, rank: discrepancy}
      ttls:
      noisy_svd:

  # The risk over both noise levels.
  map:
    kind: map
    operator: single_layer
    signal: tent
    resolution: 10
    max_level: 8
    noise:
      delta: {from: 1e-2, to: 1e-5, points: 7}
      epsilon: {from: 1e-2, to: 1e-5, points: 7}
    replicates: 12
    methods:
      linear: {level: oracle}
      nonlinear2: {level: oracle}
