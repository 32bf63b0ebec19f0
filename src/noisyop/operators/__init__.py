"""Linear operators. Each is a SciPy ``LinearOperator``, whose adjoint is ``rmatvec``."""
