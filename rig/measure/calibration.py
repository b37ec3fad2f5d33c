"""The digitizer's error network: found from known wirings, stored, and taken out of measurements."""

import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from designs.arrays import Complexes, Reals
from rig.measure.gains import Gains

_UNKNOWN_MISMATCH = 0.02  # of a channel that no calibration has compared with the others
_OPTIONAL = ("leak_variance", "level", "distortion")


@dataclass(frozen=True, eq=False)
class Calibration:
    """At each frequency, measured = matrix @ true."""

    method: str
    frequencies_hz: Reals
    matrix: Complexes  # (tones, channels, channels)
    covariance: Complexes  # of the relative errors of its diagonal
    load: Reals  # (tones, channels), as in Gains
    leak_variance: Reals | None = None  # of each measured leak; None if crosstalk was not measured
    setup: Mapping[str, Any] = field(default_factory=dict)  # the instruments and settings that it holds for
    half_ranges_v: tuple[float, ...] = ()
    averages: int = 1
    level: Reals | None = None  # (tones,): what I and Q read of the generator's setting; only a through gives it
    distortion: Reals | None = None  # (tones,): the bench's own, likewise
    id: str = field(default_factory=lambda: str(uuid.uuid4()))
    taken_at: datetime = field(default_factory=lambda: datetime.now(UTC))

    def covers(self, frequencies_hz: Reals) -> bool:
        return bool(np.isin(frequencies_hz, self.frequencies_hz).all())

    def at(self, frequencies_hz: Reals) -> "Calibration":
        """The same calibration, at some of its frequencies."""
        rows = np.searchsorted(self.frequencies_hz, frequencies_hz)
        return replace(
            self,
            frequencies_hz=self.frequencies_hz[rows],
            matrix=self.matrix[rows],
            covariance=self.covariance[rows],
            load=self.load[rows],
            leak_variance=None if self.leak_variance is None else self.leak_variance[rows],
            level=None if self.level is None else self.level[rows],
            distortion=None if self.distortion is None else self.distortion[rows],
        )

    def apply(self, gains: Gains) -> Gains:
        matrix = self.at(gains.frequencies_hz).matrix
        return replace(gains, values=np.linalg.solve(matrix, gains.values[..., None])[..., 0].astype(complex))

    def to_dict(self) -> dict[str, Any]:
        return {
            "id": self.id,
            "method": self.method,
            "taken_at": self.taken_at.isoformat(),
            "setup": dict(self.setup),
            "half_ranges_v": list(self.half_ranges_v),
            "averages": self.averages,
            "frequencies_hz": self.frequencies_hz.tolist(),
            "matrix": [self.matrix.real.tolist(), self.matrix.imag.tolist()],
            "covariance": [self.covariance.real.tolist(), self.covariance.imag.tolist()],
            "load": self.load.tolist(),
            **{key: None if (own := getattr(self, key)) is None else own.tolist() for key in _OPTIONAL},
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Calibration":
        matrix, covariance = (np.array(data[key][0]) + 1j * np.array(data[key][1]) for key in ("matrix", "covariance"))
        optional: dict[str, Any] = {key: None if data[key] is None else np.array(data[key]) for key in _OPTIONAL}
        return cls(
            method=data["method"],
            frequencies_hz=np.array(data["frequencies_hz"]),
            matrix=matrix,
            covariance=covariance,
            load=np.array(data["load"]),
            **optional,
            setup=data["setup"],
            half_ranges_v=tuple(data["half_ranges_v"]),
            averages=data["averages"],
            id=data["id"],
            taken_at=datetime.fromisoformat(data["taken_at"]),
        )


def from_through(through: Gains) -> Calibration:
    """Every channel saw the same signal."""
    return Calibration(
        "through",
        through.frequencies_hz,
        _diagonal(through.values),
        through.covariance,
        through.load,
        level=np.sqrt(np.abs(through.values[:, -2:]).prod(axis=1)),
        distortion=through.distortion[:, -2:].max(axis=1),
    )


def from_swap(straight: Gains, swapped: Gains) -> Calibration:
    """The board's I/Q, r, read as e·r and, with the leads exchanged, as e/r. It says nothing of the input channel."""
    mismatch = np.sqrt(straight.ratio * swapped.ratio)
    errors = np.ones_like(straight.values)
    errors[:, -2], errors[:, -1] = np.sqrt(mismatch), 1 / np.sqrt(mismatch)
    covariance = (straight.covariance + swapped.covariance) / 4
    if errors.shape[1] == 3:
        covariance[:, 0, 0] += 2 * _UNKNOWN_MISMATCH**2
    load = (straight.load + swapped.load) / 2
    return Calibration("swap", straight.frequencies_hz, _diagonal(errors), covariance, load)


def from_matrix(through: Gains, alone: Sequence[Gains]) -> Calibration:
    """`alone[k]` is channel k driven and the others grounded, which gives its leak into each of them."""
    leaks = np.stack([gains.values / gains.values[:, [k]] for k, gains in enumerate(alone)], axis=2)
    relative = np.stack([np.einsum("kcc->kc", gains.covariance).real for gains in alone], axis=2)
    own = np.linalg.solve(leaks, through.values[..., None])[..., 0].astype(complex)
    variance = relative * np.abs(leaks) ** 2 * (1 - np.eye(len(alone)))
    return replace(from_through(through), method="matrix", matrix=leaks @ _diagonal(own), leak_variance=variance)


def uncalibrated(gains: Gains) -> Calibration:
    """Corrects nothing, and is as uncertain as two channels of a scope may be unlike."""
    unit = _diagonal(np.ones_like(gains.values))
    return Calibration("none", gains.frequencies_hz, unit, unit * _UNKNOWN_MISMATCH**2 / 4, gains.load)


def _diagonal(errors: Complexes) -> Complexes:
    """Scaled so that I and Q's errors have a geometric mean of 1."""
    mean = errors[:, -1] * np.sqrt(errors[:, -2] / errors[:, -1])
    return np.asarray((errors / mean[:, None])[:, :, None] * np.eye(errors.shape[1]))
