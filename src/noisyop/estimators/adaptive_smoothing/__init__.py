"""The method ``adaptive_smoothing``: deconvolution by FFTs, with a locally fitted penalty."""
