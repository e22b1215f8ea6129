"""The array type of every signature, and the precision of its entries."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Function = Callable[[Array], Array]  # works entry by entry
EPSILON = float(np.finfo(np.float64).eps)
ROUNDING = 4 * EPSILON  # the relative error of a term that a few operations have made
