"""The arrays that everything passes around, and which of some frequencies lie in a band."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]


def in_band(frequencies_hz: Reals, band_hz: Sequence[float]) -> NDArray[np.bool_]:
    """An edge counts even if a file or a clock has rounded it."""
    return (frequencies_hz >= band_hz[0] * 0.9999) & (frequencies_hz <= band_hz[1] * 1.0001)
