# The methods from the literature, each held to its own claim. docs/methods.md has the findings.
#     noisyop run --configfile configs/rivals.yaml
seed: 2008
results: results-rivals

studies:
  # ---- Filters and early stopping ---------------------------------------------------------------
  filters: &dense
    description: Tikhonov's method and both iterations reach the minimax rate.
    operator: {name: convolution, t: 1}
    signal: {name: dense, s: 1.5}
    methods:
      tikhonov: {expect: match}
      landweber: {expect: match}
      landweber_discrepancy: {name: landweber, steps: discrepancy, expect: match}
      conjugate_gradients: # stopped a priori, its bias is too small to get a verdict
      conjugate_gradients_discrepancy: {name: conjugate_gradients, steps: discrepancy, expect: match}

  saturation:
    <<: *dense
    description: Tikhonov gains nothing from smoothness above 2t. Landweber's iteration does.
    signal: {name: dense, s: 3}
    methods: {tikhonov: {expect: slower}, landweber: {expect: match}}

  # ---- Vaguelettes ------------------------------------------------------------------------------
  vaguelettes_dense:
    <<: *dense
    description: On a dense signal, the order of inverting and shrinking does not matter.
    max_level: 9
    methods: [wavelet_vaguelette, vaguelette_wavelet]
    expect: match

  vaguelettes_known: &sparse
    <<: *dense
    description: With an exact operator both reach the sparse rate, as their authors claim.
    operator: {name: convolution, t: 2}
    signal: {name: sparse, s: 1.6, p: 1}
    vary: epsilon
    max_level: 8 # without operator noise, every estimate inverts the whole matrix
    methods: [wavelet_vaguelette, vaguelette_wavelet]
    expect: match

  vaguelettes_noisy:
    <<: *sparse
    description: With a noisy operator, shrinking before inverting falls to a linear method's rate.
    vary: both
    max_level: 9

  # ---- The blockwise SVD ------------------------------------------------------------------------
  galerkin_delta: &galerkin
    <<: *dense
    description: Under operator noise alone, these are the exponents that the blockwise SVD must beat.
    operator: {name: convolution, t: 2}
    signal: {name: dense, s: 1}
    vary: delta
    max_level: 9
    methods: {linear: {expect: match}, nonlinear1: {expect: match}, nonlinear2: } # outside its theorem

  block_delta: &block
    <<: *galerkin
    description: For the same s and t, the blockwise SVD has the exponent s/t.
    signal: {name: spectral, s: 1}
    wavelet: db12 # every estimate transforms the whole matrix, and a short filter is quicker
    methods: [block_svd]
    expect: match

  block_both:
    <<: *block
    description: When the data are as noisy as the operator, its slope is that of the others.
    vary: both
    max_level: 8
    expect: # too few frequencies lie near the threshold for a verdict on the noise term

  block_errors:
    description: Its error beside those of tuned rivals, as the data's noise rises to the operator's.
    kind: comparison
    operator: {name: convolution, t: 1}
    signals: {dense: {s: 1}, tent: , bumps: }
    resolution: 8
    noise: {delta: 1e-3, epsilon: [1e-5, 1e-4, 1e-3]}
    replicates: 12
    reference: [linear, nonlinear1, nonlinear2]
    methods:
      block_svd:
      linear: {level: oracle}
      nonlinear1: {level: oracle, oracle: {kappa: [0.5, 1, 2]}}
      nonlinear2: {level: oracle, oracle: {kappa: [1, 1.5, 2]}}
