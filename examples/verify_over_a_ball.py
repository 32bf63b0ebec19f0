"""
Is a linear method enough for the worst signal?
===============================================

The ball with p = 1 holds signals with a few large wavelet coefficients. On those a linear method
misses the best rate, and the table names the signal that was worst.
"""

import noisyop

result = noisyop.verify("linear", s=2, t=1, p=1, claim="minimax", worst_case=True)
print(result, result.risk[["epsilon", "rmse", "signal"]], sep="\n")
figure = result.plot()
