"""What oscilloscope drivers share."""

import zlib
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from instruments.errors import BenchError
from instruments.links.scpi import ScpiLink
from instruments.roles import Window

HALF_DIVISIONS = 4
VOLTS_PER_DIVISION = [m * 10.0**e for e in range(-3, 1) for m in (2, 2.5, 3, 4, 5, 6, 8, 10, 12, 15)][:-2]
_SECONDS_PER_DIVISION = [m * 10.0**e for e in range(-8, 2) for m in (1, 2, 5)]


def timebase_s(link: ScpiLink, duration_s: float, divisions: int) -> float:
    """The fastest seconds a division that cover the duration."""
    for scale in _SECONDS_PER_DIVISION:
        if scale * divisions >= duration_s * 0.999:
            return scale
    raise BenchError(f"{link.name} cannot record for {duration_s:g} s. Raise the band's low edge.")


def narrowest_window(wanted: Window, probe: float, apply: Callable[[float, float], Window]) -> Window:
    """For a scope that clamps its offset: widen until the window that `apply(scale, centre)` reads back will do."""
    window = wanted
    for step in [s for s in VOLTS_PER_DIVISION if s * probe * HALF_DIVISIONS >= 0.98 * wanted.half_v] or [10.0]:
        window = apply(step * probe, float(f"{wanted.centre_v:.4g}"))
        if window.half_v >= 0.97 * wanted.half_v + abs(window.centre_v - wanted.centre_v):
            break
    return window


def inputs_of(link: ScpiLink, count: int, channels: Sequence[int]) -> range:
    if max(channels) > count:
        raise BenchError(f"{link.name} has {count} channels, but the bench file uses {max(channels)}.")
    return range(1, count + 1)


class Freshness:
    """No two records of a live signal are the same."""

    def __init__(self, link: ScpiLink) -> None:
        self._link, self._last = link, 0

    def check(self, codes: Sequence[NDArray[np.integer]]) -> None:
        record = zlib.crc32(b"".join(row.tobytes() for row in codes))
        if record == self._last and any(row.min() != row.max() for row in codes):
            raise self._link.fail("sent the same record twice, so it is stale.")
        self._last = record
