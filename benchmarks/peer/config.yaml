# The study that both tools run. The files beside this one describe it to benchopt.
studies:
  peer:
    operator: {name: convolution, t: 1}
    signal: {name: dense, s: 1}
    resolution: 12
    max_level: 9
    noise: [1.0e-2, 3.0e-3, 1.0e-3, 3.0e-4, 1.0e-4, 3.0e-5, 1.0e-5, 3.0e-6, 1.0e-6]
    replicates: 32
    methods:
      linear: {level: a_priori, s: 1, t: 1}
      nonlinear1: {level: a_priori, c: 0.25, form: theorem, s: 1, t: 1}
      nonlinear2: {level: a_priori, t: 1}
