"""The figures of a 90° pair, all from the ratio I/Q."""

import numpy as np
from numpy.typing import ArrayLike

from designs.arrays import Complexes, Reals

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
