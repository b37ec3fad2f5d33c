"""The figures of a 90° pair, all from the ratio I/Q, and the poles of the ideal pair."""

import numpy as np
from numpy.typing import ArrayLike

from designs.solver.circuit import Complexes, Reals

_TINY = 1e-15  # keeps decibels finite, at ±300


def phase_deg(ratio: ArrayLike) -> Reals:
    """arg(I/Q) in (-180, 180]. Positive when I leads."""
    return np.asarray(180 - (180 - np.degrees(np.angle(np.asarray(ratio)))) % 360)


def phase_error_deg(ratio: ArrayLike) -> Reals:
    """How far the phase is from +90°."""
    return phase_deg(np.asarray(ratio) / 1j)


def decibels(amplitude: ArrayLike) -> Reals:
    return np.asarray(20 * np.log10(np.clip(np.abs(amplitude), _TINY, 1 / _TINY)))


def leak(ratio: ArrayLike) -> Complexes:
    """The unwanted sideband over the wanted one: (I - jQ) / (I + jQ)."""
    r = np.asarray(ratio, complex)
    return (r - 1j) / np.where(r == -1j, _TINY, r + 1j)


def suppression_db(ratio: ArrayLike) -> Reals:
    return -decibels(leak(ratio))


def equiripple_poles_hz(low_hz: float, high_hz: float, count: int) -> tuple[Reals, Reals]:
    """The real poles of the I chain and the Q chain with the least worst error over the band.

    f_r = fL sc((2r + 1) K / 2n, m) with m = 1 - (fL/fH)². Near K the function sc loses digits, so the upper half
    comes from the symmetry f_r f_(n-1-r) = fL fH.
    """
    from scipy.special import ellipj, ellipkm1

    complement = (low_hz / high_hz) ** 2
    sn, cn, _, _ = ellipj((2 * np.arange(count) + 1) * ellipkm1(complement) / (2 * count), 1 - complement)
    poles = low_hz * sn / cn
    half = count // 2
    poles[count - half :] = low_hz * high_hz / poles[:half][::-1]
    return poles[1::2], poles[::2]
