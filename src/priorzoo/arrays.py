"""The one kind of array that numbers are held in."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
