# Wider ranges, more replicates, and what the default run has no time for. Needs the pylops extra.
#   snakemake --cores N --configfile configs/large.yaml
seed: 2008
results: results-large

studies:
  # Each pair of s and t, under each of the three kinds of noise.
  both: &dense
    operators:
      t0_5: {name: convolution, t: 0.5}
      t2: {name: convolution, t: 2}
    signals:
      s1: {name: dense, s: 1}
      s2: {name: dense, s: 2}
    resolution: 15
    max_level: 9
    noise: &range {from: 1e-2, to: 1e-8, points: 25}
    replicates: 32
    methods:
      linear: {level: a_priori, tau: 10}
      nonlinear1: {level: a_priori, c: 0.5, form: theorem, kappa: 3, tau: 10}
      nonlinear2: {level: a_priori, kappa: 2, tau: 10}

  delta_alone:
    <<: *dense
    noise: {delta: *range, epsilon: 0}

  epsilon_alone:
    <<: *dense
    noise: {delta: 0, epsilon: *range}

  plane:
    operator: {name: convolution, t: 2}
    signal: {name: dense, s: 1.5}
    d: 2
    resolution: 8
    max_level: 6
    noise: {from: 3e-2, to: 1e-7, points: 23}
    replicates: 16
    batch: 8
    methods:
      linear: {level: a_priori, c: 0.85, tau: 10}
      nonlinear1: {level: a_priori, c: 0.35, c0: 0.85, form: theorem, kappa: 3, tau: 10}
      nonlinear2: {level: a_priori, tau: 10}

  # A sparse rate far from the linear one: 0.429 against 0.333.
  sparse_t1:
    operator: {name: convolution, t: 1}
    signal: {name: sparse, s: 1.25, p: 1}
    resolution: 16
    max_level: 10
    noise: {from: 1e-2, to: 1e-6, points: 21}
    replicates: 32
    methods:
      linear: {level: a_priori, c: 0.7, tau: 10}
      nonlinear1: {level: a_priori, c: 0.5, form: theorem, kappa: 3, tau: 10}
      nonlinear2: {level: rule_6.1, c: 3, kappa: 2, tau: 10}

  # Operators that are not periodic. Only the first meets Assumption 3.1 under periodized wavelets.
  interval:
    operators: [abel, brownian, integration]
    signal: {name: dense, s: 1}
    resolution: 11
    max_level: 9
    noise: {from: 1e-2, to: 1e-6, points: 21}
    replicates: 32
    methods:
      linear: {level: a_priori}

  auto_dense:
    operator: {name: convolution, t: 1}
    signal: {name: dense, s: 1}
    resolution: 14
    max_level: 9
    noise: {from: 1e-2, to: 1e-6, points: 17}
    replicates: 48
    batch: 24
    methods: [auto]

  image:
    kind: comparison
    operator: {name: convolution, t: 1}
    signal: phantom
    d: 2
    resolution: 5
    noise: 1e-4
    replicates: 8
    methods: &rivals
      auto:
      linear: {level: oracle}
      nonlinear2: {level: oracle}
      tikhonov: {oracle: {alpha: {from: 1e-8, to: 1, points: 33}}}
      l1: {oracle: {weight: [1e-2, 1e-3, 1e-4]}}

  # The baselines on the whole 1024 x 1024 matrix of the paper's example.
  example:
    kind: comparison
    operator: single_layer
    signal: tent
    resolution: 10
    shifts: [0, 4, 8, 12, 16, 20, 24, 28]
    noise: {delta: 1e-3, epsilon: 1e-5}
    replicates: 16
    methods:
      <<: *rivals
      l1: {oracle: {weight: [3e-2, 1e-2, 3e-3, 1e-3]}}
      ttls:
      noisy_svd:
