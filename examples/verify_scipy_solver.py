"""
Does SciPy's solver differentiate at the best rate?
===================================================

To recover f from its integral is to differentiate noisy data. That operator is not symmetric, so
the exponent comes from a source condition. The solver needs a wrapper of one line.
"""

from scipy.sparse.linalg import lsqr

import noisyop


def damped_lsqr(K, g, epsilon):
    return lsqr(K, g, damp=epsilon**0.4, atol=1e-10, btol=1e-10)[0]


result = noisyop.verify(damped_lsqr, s=1, operator="integration")
print(result)
figure = result.plot()
