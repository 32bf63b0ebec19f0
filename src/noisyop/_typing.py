"""The array types that all numerical modules share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

Transform = NDArray[Any]  # laid out as rfftn returns it
