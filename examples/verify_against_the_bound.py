"""
How far is a method from the best that can be done?
===================================================

An exponent ignores constants. The dotted line is an error that no method can beat on all problems
like this one, so the distance from it is the most that a better method could gain.
"""

import noisyop

result = noisyop.verify("nonlinear1", s=1.6, t=2, p=1)
print(result, result.risk[["epsilon", "rmse", "lower_bound"]], sep="\n")
figure = result.plot()
