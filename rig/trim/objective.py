"""What a trim tries to make small."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from designs.arrays import Complexes, Reals
from designs.design import Design
from designs.errors import InputError
from designs.phases import group_delay_s
from designs.synthesis.poles import error_to_db

KINDS = ("suppression", "phase", "delay")
SPOT_WEIGHT = 20.0  # a thousandth of a degree at a spot is worth about 0.3 dB of a 40 dB band
SPOT_SLACK = math.radians(0.0005)
_UNSEEN = 2e-4  # of a target that can be met exactly
_GAIN_BESIDE_DELAY = 0.3
_GRID_POINTS, _POINTS_A_DECADE = 91, 40


@dataclass(frozen=True)
class Objective:
    """The worst weighted leak over the band, with the phase held to 90° at the frequencies `at_hz`."""

    kind: str = "suppression"
    weights: tuple[tuple[float, float, float], ...] = ()  # from, to, and the extra decibels wanted there
    at_hz: tuple[float, ...] = ()
    target: Callable[[Reals], Complexes] | None = None  # the wanted I/Q, if that is not j
    negligible: float = 1e-6  # a leak that is not worth a move

    @classmethod
    def plain(cls, design: Design) -> "Objective":
        """The design's own aim, over its whole band."""
        if design.wanted is None:
            return cls()
        by_delay = design.target.is_delay or design.limits.delay_error is not None
        return cls("delay" if by_delay else "suppression", target=design.wanted, negligible=_UNSEEN)

    @classmethod
    def for_limits(cls, design: Design) -> "Objective":
        """Weighted so that the design's limits on suppression and phase are equally hard to meet."""
        wanted = [
            (*limit.band_hz, limit.bound if limit.is_minimum else error_to_db(min(limit.bound, 90)))
            for limit in design.all_limits
            if limit.quantity in ("suppression_db", "phase_error_deg")
        ]
        least_db = min((db for _, _, db in wanted), default=0)
        return replace(
            cls.plain(design),
            weights=tuple((low, high, min(db - least_db, 60)) for low, high, db in wanted if db > least_db),
        )

    def check(self, design: Design) -> None:
        low, high = design.band_hz
        kinds = KINDS if design.kind == "single" else KINDS[:2]
        if self.kind not in kinds:
            raise InputError(f"objective: expected {' or '.join(kinds)}, found {self.kind!r}.")
        if self.at_hz and self.kind == "delay":
            raise InputError("at: it holds a phase, so give --objective phase or suppression with it.")
        for frequency in self.at_hz:
            if not low <= frequency <= high:
                raise InputError(f"at: {frequency:g} Hz is outside the design's band, {low:g} to {high:g} Hz.")
        for start, stop, extra_db in self.weights:
            if not (0 <= start < stop and start < high and stop > low and abs(extra_db) <= 60):
                raise InputError(
                    f"weight: expected a rising range that overlaps {low:g} to {high:g} Hz, and up to ±60 dB; "
                    f"found {start:g}:{stop:g}:{extra_db:g}."
                )

    def __str__(self) -> str:
        what = {"suppression": "error" if self.target else "suppression"}.get(self.kind, f"{self.kind} error")
        words = [f"worst {what} over the band"]
        words += [f"{extra_db:+g} dB from {start:g} to {stop:g} Hz" for start, stop, extra_db in self.weights]
        return ", ".join(
            words + [f"{'the target' if self.target else '90°'} at {frequency:g} Hz" for frequency in self.at_hz]
        )

    def grid_hz(self, design: Design) -> Reals:
        """The band, with the edges of the weights. The spots come last."""
        edges = [
            f for start, stop, _ in self.weights for f in (start, stop) if design.band_hz[0] < f < design.band_hz[1]
        ]
        points = max(_GRID_POINTS, round(_POINTS_A_DECADE * math.log10(design.band_hz[1] / design.band_hz[0])))
        return np.concatenate([np.union1d(design.grid_hz(points), edges), self.at_hz])

    def departure(self, frequencies_hz: Reals, ratio: Complexes) -> Complexes:
        """ln(I/Q) less that of the target: the gain error in nepers, and the phase error in radians."""
        return np.asarray(np.log(ratio / (self.target(frequencies_hz) if self.target else 1j)))

    def errors(self, frequencies_hz: Reals, departure: Complexes) -> Complexes:
        """Weighted leaks, from a departure or a change of it, with frequency as the last axis.

        The leak is tanh(departure / 2), so this is linear, and true to 0.03 dB from 20 dB of suppression on.
        """
        extra = np.full(len(frequencies_hz), -np.inf)
        for start, stop, extra_db in self.weights:  # where ranges overlap, the greatest holds
            inside = (start <= frequencies_hz) & (frequencies_hz <= stop)
            extra[inside] = np.maximum(extra[inside], extra_db)
        weights = 0.5 * 10 ** (np.where(np.isinf(extra), 0, extra) / 20)
        if self.kind == "delay" and self.target:  # the delay's error, as a share of the target's
            slopes = np.gradient(
                departure.imag, 2 * np.pi * frequencies_hz, axis=-1, edge_order=2 if len(weights) > 2 else 1
            )
            delays = group_delay_s(self.target, frequencies_hz)
            return np.asarray(weights * (_GAIN_BESIDE_DELAY * departure.real - 1j * slopes / delays))
        return np.asarray(weights * (departure if self.kind == "suppression" else 1j * departure.imag))

    def cost(self, frequencies_hz: Reals, departure: Complexes) -> Reals:
        """The figure to make small, for each leading index of `departure`."""
        spots = np.abs(departure[..., np.isin(frequencies_hz, self.at_hz)].imag).max(axis=-1, initial=0)
        worst = np.abs(self.errors(frequencies_hz, departure)).max(axis=-1)
        return np.asarray(worst + SPOT_WEIGHT * np.maximum(spots - SPOT_SLACK, 0))
