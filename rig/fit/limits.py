"""A measured board against its design's limits: at the points, and between them by the fit."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal

import numpy as np

from designs.arrays import Complexes, Reals
from designs.design import Design
from designs.limits import Limit
from designs.quadrature import decibels, leak, phase_error_deg
from rig.fit.board import BoardFit
from rig.measure.uncertainty import COVERAGE, NEPER_DB, Measurement, leak_u
from rig.results import LimitCheck, Sweep, Verdict

_FINE_POINTS = 241
_IN_DECIBELS = {"suppression_db": -1, "distortion_db": 1}  # judged as amplitudes, of which these are ± the decibels


@dataclass(frozen=True)
class _Ratio:
    """I/Q, with the standard deviations of its gain in nepers and its phase in radians."""

    frequencies_hz: Reals
    values: Complexes
    gain: Reals
    phase: Reals


def check_limits(
    design: Design, measurement: Measurement, fit: BoardFit | None, guard: float
) -> tuple[LimitCheck, ...]:
    """A value within `guard` times its U of a limit is marginal. With no `fit`, only the points count."""
    ratio = _ratio(design, measurement, fit)
    return tuple(_check(limit, *_figures(limit, ratio, measurement), guard) for limit in design.all_limits)


def resolutions(design: Design, measurement: Measurement) -> list[tuple[Limit, float, float]]:
    """For each limit, the room that it leaves and the largest U, in the same terms."""
    ratio, limits, found = _ratio(design, measurement, None), design.all_limits, []
    for limit in limits:
        room = _allowed(limit)
        if limit.quantity == "level_db":
            room = (
                float(np.ptp([o.bound for o in limits if (o.quantity, o.band_hz) == ("level_db", limit.band_hz)])) / 2
            )
        found.append((limit, room, float(_figures(limit, ratio, measurement)[2].max())))
    return found


def _ratio(design: Design, measurement: Measurement, fit: BoardFit | None) -> _Ratio:
    points = _Ratio(measurement.frequencies_hz, measurement.gains.ratio, *measurement.sigma())
    if fit is None:
        return points
    grid = np.union1d(design.grid_hz(_FINE_POINTS), [f for limit in design.all_limits for f in limit.band_hz])
    values, reach = fit.unknowns.values(fit.theta, measurement.codes)
    curve, slopes, shapes = fit.linearise(grid, values)
    spread = (slopes @ reach + shapes) @ fit.root_covariance
    # A fit that misses the points may miss by as much between them.
    missed = 0.0 if fit.is_adequate else float(np.abs(fit.misfit[..., 0]).max())
    gain, phase = (np.hypot(np.linalg.norm(part, axis=1), missed) for part in (spread.real, spread.imag))
    both = zip(vars(points).values(), (grid, curve, gain, phase), strict=True)
    return _Ratio(*(np.concatenate(pair) for pair in both))


def _figures(limit: Limit, ratio: _Ratio, measurement: Measurement) -> tuple[Reals, Reals, Reals]:
    """Frequencies in the limit's band, and the quantity and its U at each."""
    frequencies = ratio.frequencies_hz
    match limit.quantity:
        case "suppression_db":
            size, (along, radius) = np.abs(leak(ratio.values)), leak_u(ratio.values, ratio.gain, ratio.phase)
            values, u = size, np.minimum(along + radius**2 / (2 * size + 1e-30), radius)
        case "phase_error_deg":
            values, u = np.abs(phase_error_deg(ratio.values)), COVERAGE * np.degrees(ratio.phase)
        case "gain_imbalance_db":
            values, u = np.abs(decibels(ratio.values)), COVERAGE * NEPER_DB * ratio.gain
        case _:  # of each output, and smooth
            own = measurement.levels_db() if limit.quantity == "level_db" else measurement.distortions()
            grid = np.union1d(measurement.frequencies_hz, limit.band_hz)
            values, u = (np.concatenate([np.interp(grid, measurement.frequencies_hz, c) for c in x.T]) for x in own)
            frequencies = np.tile(grid, 2)
    inside = limit.covers(frequencies)
    if not inside.any():
        inside[np.argmin(np.abs(frequencies - math.sqrt(math.prod(limit.band_hz))))] = True
    return frequencies[inside], values[inside], u[inside]


def _allowed(limit: Limit) -> float:
    sign = _IN_DECIBELS.get(limit.quantity)
    return float(10 ** (sign * limit.bound / 20)) if sign else limit.bound


def _check(limit: Limit, frequencies: Reals, values: Reals, u: Reals, guard: float) -> LimitCheck:
    sign = _IN_DECIBELS.get(limit.quantity)
    worse = -1 if limit.is_minimum and not sign else 1
    over, worst = worse * (values - _allowed(limit)), int(np.argmax(worse * values))
    status: Literal["pass", "marginal", "fail"] = (
        "pass" if (over + guard * u <= 0).all() else "fail" if (over - guard * u > 0).any() else "marginal"
    )
    value, own_u, guarded = float(values[worst]), float(u[worst]), float(worse * (worse * values + guard * u).max())
    if sign:
        own_u = float(decibels(1 + own_u / max(value, 1e-6)))
        value, guarded = (sign * float(decibels(max(x, 1e-6))) for x in (value, guarded))
    return LimitCheck(
        quantity=limit.quantity,
        band_hz=limit.band_hz,
        kind="min" if limit.is_minimum else "max",
        limit=limit.bound,
        value=value,
        u=own_u,
        guarded=guarded,
        frequency_hz=float(frequencies[worst]),
        status=status,
    )


def judge(
    design: Design, measurement: Measurement, sweep: Sweep, fit: BoardFit | None, unseen: Collection[str] = ()
) -> tuple[Verdict, list[str], tuple[LimitCheck, ...]]:
    """The verdict with no guard band, what qualifies it, and each limit's check."""
    checks = check_limits(design, measurement, fit if fit and fit.is_adequate else None, 0)
    notes = [
        f"The limit on {name} is not judged: the files cannot show it."
        for name in {c.quantity for c in checks} & set(unseen)
    ]
    checks = tuple(check for check in checks if check.quantity not in unseen)
    if not design.all_limits:
        notes.append("The design sets no limit, so nothing can fail.")
    elif any(abs(check.value - check.limit) < check.u for check in checks):
        notes.append("The result is within its uncertainty of the limit.")
    if fit and not sweep.worst_is_between_points:
        notes.append("No model fits the points, so the worst figures are of the points alone.")
    passed = sweep.meets(design.limits.suppression_db) and all(check.status == "pass" for check in checks)
    return "PASS" if passed else "FAIL", notes, checks
