"""Linear algebra: dense, by Krylov methods, and by FFTs."""
