# Run with `noisyop run --cores all`, then open results/report.html.
# `noisyop list` shows the operators, signals and methods, with their parameters.
seed: 1

studies:
  first: # a name of your choice
    operator: {name: convolution, t: 1} # eigenvalues |k|^-t
    signal: {name: dense, s: 1} # least favourable for smoothness s
    resolution: 14 # the truth has 2^14 coefficients
    max_level: 9 # of which the methods may use 2^9
    noise: {from: 1e-2, to: 1e-6, points: 25} # delta = epsilon
    replicates: 24 # raise it later: only the new ones are computed
    methods:
      linear: {level: a_priori, c: 0.8}
      nonlinear2: {level: a_priori}
      soft: # your own, from the file beside this one
        name: my_method.py:soft
        kappa: 1.0 # a parameter of the function
        claim: dense # the exponent to verify: r(s, t, d), or a number such as 0.4
        expect: match # `noisyop run check` fails on any other verdict
