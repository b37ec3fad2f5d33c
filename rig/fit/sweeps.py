"""Models, and measurements with their fits, as the sweeps that users see."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from designs.design import Design
from designs.quadrature import leak
from rig.bench.trims import Trim
from rig.fit.board import BoardFit, fit_board
from rig.fit.comparison import compare
from rig.measure.points import as_points, as_sweep, bare_sweep
from rig.measure.uncertainty import COVERAGE, NEPER_DB, Measurement
from rig.results import Sweep

_FINE_POINTS = 241


def model_sweep(design: Design, points: int) -> Sweep:
    """The nominal response. Its worst figures are over a much finer grid."""
    frequencies = design.grid_hz(points)
    ratio = design.ratio(np.concatenate([frequencies, design.grid_hz(1001)]))
    return as_sweep(as_points(frequencies, ratio[:points]), ratio)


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
    between, worst = as_sweep([], ratio), int(np.argmax(np.abs(leak(ratio))))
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
