# auto against the baselines, on 27 operators x 5 signals x 3 noise mixes, and on 3 sharp signals.
#   snakemake --cores N --configfile configs/panel.yaml
# `python benchmarks/panel.py` measures the same in memory, on fewer replicates.
seed: 2008
results: results-panel

studies:
  # The operators that auto was designed on.
  seen: &panel
    kind: comparison
    operators:
      single_layer:
      convolution: {t: 2}
      gaussian_blur:
      diagonal:
      integration:
      brownian:
      phillips:
      gravity:
      abel:
      deriv2:
      exponential_blur:
      shaw:
      baart: configs/operators.py:baart
      box_blur: configs/operators.py:box_blur
      foxgood: configs/operators.py:foxgood
      half_integral: configs/operators.py:half_integral
      heat: configs/operators.py:heat
      spectrometer: configs/operators.py:spectrometer
    signals: [hills, bumps, blocks, doppler, ramp]
    resolution: 8
    noise:
      delta: [1e-3, 1e-5, 3e-4]
      epsilon: [1e-5, 1e-3, 3e-4]
    replicates: 12
    reference: [linear, nonlinear2, tikhonov, differences, total_variation, l1_wavelets, l1_samples]
    methods:
      auto:
      linear: {level: oracle}
      nonlinear2: {level: oracle, oracle: {kappa: [0, 0.5, 1, 1.25, 1.5, 2]}}
      tikhonov: {oracle: {alpha: {from: 1e-14, to: 1, points: 57}}}
      differences:
        name: tikhonov
        oracle: {order: [1, 2, 3], alpha: {from: 1e-18, to: 100, points: 81}}
      total_variation: {oracle: &weights {weight: {from: 1e-10, to: 1, points: 31}}}
      l1_wavelets: {name: configs/rivals.py:l1_wavelets, oracle: *weights}
      l1_samples: {name: configs/rivals.py:l1_samples, oracle: *weights}

  # The third that played no part in the design of its smooth priors.
  unseen:
    <<: *panel
    operators:
      - configs/held_out.py:advection
      - configs/held_out.py:diffraction
      - configs/held_out.py:double_integral
      - configs/held_out.py:echo
      - configs/held_out.py:hankel
      - configs/held_out.py:poisson
      - configs/held_out.py:running_mean
      - configs/held_out.py:ursell
      - configs/held_out.py:wing

  # Signals that are a few jumps or spikes, and nothing else.
  sharp:
    <<: *panel
    signals:
      - configs/signals.py:steps
      - configs/signals.py:spikes
      - configs/signals.py:point_sources
