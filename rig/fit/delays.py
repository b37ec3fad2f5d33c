"""A single-output board's group delay, from its fit."""

import numpy as np

from designs.arrays import Reals
from rig.fit.board import BoardFit
from rig.fit.unknowns import Codes
from rig.measure.uncertainty import COVERAGE

_STEP = 1e-4


def fitted_delays(fit: BoardFit, codes: Codes, frequencies_hz: Reals) -> tuple[Reals, Reals]:
    """In seconds, and their U."""
    values, reach = fit.unknowns.values(fit.theta, codes)
    (above, *up), (below, *down) = (fit.linearise(frequencies_hz * (1 + side * _STEP), values) for side in (1, -1))
    per_radian = 1 / (4 * np.pi * frequencies_hz * _STEP)
    spread = ((up[0] - down[0]) @ reach + up[1] - down[1]).imag @ fit.root_covariance
    return -np.angle(above / below) * per_radian, COVERAGE * np.linalg.norm(spread, axis=1) * per_radian
