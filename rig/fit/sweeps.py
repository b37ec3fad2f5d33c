"""Measurements and models as the sweeps that users see."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from designs.design import Design
from designs.quadrature import decibels, leak, phase_deg, phase_error_deg, suppression_db
from designs.solver.circuit import Complexes, Reals
from rig.bench.trims import Trim
from rig.fit.board import BoardFit, fit_board
from rig.fit.comparison import compare
from rig.measure.uncertainty import COVERAGE, NEPER_DB, Measurement, leak_u
from rig.results import BudgetTerm, ChannelQuality, Point, Sweep

_FINE_POINTS = 241


def model_sweep(design: Design, points: int) -> Sweep:
    """The nominal response. Its worst figures are over a much finer grid."""
    frequencies = design.grid_hz(points)
    ratio = design.ratio(np.concatenate([frequencies, design.grid_hz(1001)]))
    return _sweep(_points(frequencies, ratio[:points]), ratio)


def bare_sweep(design: Design | None, measurement: Measurement) -> Sweep:
    """The points and their uncertainty, without a fit."""
    gains, frequencies = measurement.gains, measurement.frequencies_hz
    ratio = gains.ratio
    (gain_sigma, _), (along, radius), size = (
        measurement.sigma(),
        leak_u(ratio, *measurement.sigma()),
        np.abs(leak(ratio)),
    )
    columns = {
        "phase_u_deg": measurement.phase_u_deg,
        "gain_u_db": COVERAGE * NEPER_DB * gain_sigma,
        "suppression_u_db": NEPER_DB * along / np.maximum(size, 1e-15),
    }
    if design:
        model = design.ratio(frequencies)
        columns |= {"model_phase_deg": phase_deg(model), "model_gain_db": decibels(model)}
        columns |= {"model_suppression_db": suppression_db(model)}
    if gains.values.shape[1] == 3:
        for name, chain in zip("iq", (gains.values[:, 1:] / gains.values[:, :1]).T, strict=True):
            columns |= {f"{name}_gain_db": decibels(chain), f"{name}_phase_deg": phase_deg(chain)}
    points = [
        replace(point, suppression_better_than_db=-float(decibels(s + u))) if s < u else point
        for point, s, u in zip(_points(frequencies, ratio, **columns), size, radius, strict=True)
    ]
    inside = _in_band(design, frequencies) if design else [True] * len(frequencies)
    worst = min((p for p, counts in zip(points, inside, strict=True) if counts), key=lambda p: p.suppression_db)
    in_volts = measurement.calibration.setup.get("settings", {}).get("full scale") != "unknown"
    ports = ("input", "i", "q")[-gains.values.shape[1] :]
    return replace(
        _sweep(points, ratio[inside]),
        worst_suppression_u_db=worst.suppression_u_db,
        worst_suppression_better_than_db=worst.suppression_better_than_db
        and -float(decibels((size + radius)[inside].max())),
        budget=tuple(
            BudgetTerm(name, COVERAGE * math.degrees(phase.max()), COVERAGE * NEPER_DB * float(gain.max()))
            for name, (gain, phase) in measurement.budget.items()
        ),
        channels=tuple(
            ChannelQuality(
                port,
                half_v if in_volts else None,
                float(decibels(noise.max())),
                float(decibels(max(distortion.max(), 1e-6))),
            )
            for port, half_v, noise, distortion in zip(
                ports, measurement.calibration.half_ranges_v, gains.noise.T, gains.distortion.T, strict=True
            )
        ),
    )


def measured_sweep(
    design: Design, trims: Mapping[str, Trim], measurement: Measurement, fitted: Measurement | None = None
) -> tuple[Sweep, BoardFit]:
    """The points, the finding, and worst figures that hold between the points.

    The fit is of this measurement alone, or of `fitted`, which is some of its points.
    """
    fit = fit_board(design, trims, [fitted or measurement])
    sweep = replace(bare_sweep(design, measurement), comparison=compare(design, trims, fitted or measurement, fit))
    if not fit.is_adequate:
        return sweep, fit
    frequencies = design.grid_hz(_FINE_POINTS)
    values, reach = fit.unknowns.values(fit.theta, measurement.codes)
    ratio = fit.ratio(frequencies, values)
    between, worst = _sweep([], ratio), int(np.argmax(np.abs(leak(ratio))))
    sweep = replace(
        sweep,
        worst_phase_error_deg=max(sweep.worst_phase_error_deg, between.worst_phase_error_deg),
        worst_gain_error_db=max(sweep.worst_gain_error_db, between.worst_gain_error_db),
        worst_is_between_points=True,
    )
    if between.worst_suppression_db < sweep.worst_suppression_db:
        (there,), slopes, shapes = fit.linearise(frequencies[[worst]], values)
        relative = 2j * there / (there**2 + 1) * (slopes @ reach + shapes)[0] @ fit.root_covariance  # d ln(leak)
        u_db = COVERAGE * NEPER_DB * float(np.linalg.norm(relative.real))
        bound = sweep.worst_suppression_better_than_db
        sweep = replace(
            sweep,
            worst_suppression_db=between.worst_suppression_db,
            worst_suppression_u_db=u_db,
            worst_suppression_better_than_db=bound and min(bound, between.worst_suppression_db),
        )
    return sweep, fit


def _in_band(design: Design, frequencies_hz: Reals) -> list[bool]:
    inside = [bool(design.band_hz[0] * 0.9999 <= f <= design.band_hz[1] * 1.0001) for f in frequencies_hz]
    return inside if any(inside) else [True] * len(inside)


def _points(frequencies_hz: Reals, ratio: Complexes, **columns: Reals) -> list[Point]:
    columns |= {"frequency_hz": frequencies_hz, "phase_deg": phase_deg(ratio), "gain_db": decibels(ratio)}
    columns |= {"suppression_db": suppression_db(ratio)}
    return [Point(**{name: float(column[k]) for name, column in columns.items()}) for k in range(len(ratio))]


def _sweep(points: list[Point], ratio: Complexes) -> Sweep:
    return Sweep(
        points=tuple(points),
        worst_phase_error_deg=float(np.abs(phase_error_deg(ratio)).max()),
        worst_gain_error_db=float(np.abs(decibels(ratio)).max()),
        worst_suppression_db=float(suppression_db(ratio).min()),
    )
