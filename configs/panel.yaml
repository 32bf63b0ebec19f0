# auto against the baselines, on 18 operators x 5 signals x 3 noise mixes.
#   snakemake --cores N --configfile configs/panel.yaml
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
    signals: [hills, bumps, blocks, doppler, ramp]
    resolution: 8
    noise:
      delta: [1e-3, 1e-5, 3e-4]
      epsilon: [1e-5, 1e-3, 3e-4]
    replicates: 12
    reference: [linear, nonlinear2, tikhonov]
    methods:
      auto:
      linear: {level: oracle}
      nonlinear2: {level: oracle, oracle: {kappa: [0, 0.5, 1, 1.25, 1.5, 2]}}
      tikhonov: {oracle: {alpha: {from: 1e-14, to: 1, points: 57}}}

  # Two constants of auto were set on these.
  revised:
    <<: *panel
    operators: [abel, deriv2, exponential_blur, shaw]

  # The third that played no part in its design.
  unseen:
    <<: *panel
    operators:
      - configs/held_out.py:baart
      - configs/held_out.py:box_blur
      - configs/held_out.py:foxgood
      - configs/held_out.py:half_integral
      - configs/held_out.py:heat
      - configs/held_out.py:spectrometer
