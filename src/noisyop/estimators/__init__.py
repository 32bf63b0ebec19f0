"""The built-in methods."""

# The module of each, so that a job imports only the method that it runs.
MODULES = {
    "adaptive_smoothing": "adaptive_smoothing.estimator",
    "auto": "auto",
    "block_svd": "fourier",
    "conjugate_gradients": "iterative",
    "empirical_bayes": "empirical_bayes.estimator",
    "known_operator": "nonlinear2",
    "l1": "sparsity",
    "landweber": "iterative",
    "linear": "linear",
    "noisy_svd": "fourier",
    "nonlinear1": "nonlinear1",
    "nonlinear2": "nonlinear2",
    "spectral_cutoff": "spectral",
    "tikhonov": "spectral",
    "total_variation": "sparsity",
    "ttls": "spectral",
    "vaguelette_wavelet": "vaguelette",
    "wavelet_vaguelette": "vaguelette",
}
