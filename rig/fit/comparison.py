"""The finding: does the board agree with its design, and what are its poles and gains?"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.optimize import linear_sum_assignment, lsq_linear

from designs.arrays import Complexes, Reals
from designs.design import POLES_UP_TO, Design
from designs.solver.poles import find_modes
from rig.bench.trims import UNIFORM
from rig.fit.board import BoardFit
from rig.measure.uncertainty import COVERAGE, Measurement
from rig.results import Comparison, Fitted

_OUT_OF_TOLERANCE = 20.0  # chi-square that holding the parts within tolerance may cost


def compare(measurement: Measurement, fit: BoardFit) -> Comparison:
    """`fit` is of this measurement alone."""
    strict = fit.strict or fit
    count = len(strict.residual)
    within, anywhere = _bounded_chi_square(strict, 1 / UNIFORM), _bounded_chi_square(strict, 30 / UNIFORM)
    misfit_deg = math.degrees(np.abs(strict.misfit[..., 0]).max())
    if misfit_deg > 1 and anywhere > 3 * count:
        finding = f"The board is not the designed circuit: the nearest such circuit misses it by {misfit_deg:.2g}°."
    elif within > anywhere + _OUT_OF_TOLERANCE + 0.1 * anywhere:
        finding = "The board has the designed form, but parts within their tolerances cannot give this response."
    elif within > 1.3 * count + 3.5 * (2 * count) ** 0.5:
        finding = (
            f"The board departs from its netlist by up to {misfit_deg:.2g}°, which is more than the uncertainty. "
            "Look for stray capacitance, or op-amps unlike their model."
        )
    else:
        finding = ""
    return Comparison(
        agrees=not finding,
        finding=finding or "The board agrees with its design, within the tolerances and the uncertainty.",
        reduced_chi_square=within / count,
        fitted=tuple(fitted_quantities(fit, measurement)) if fit.is_adequate else (),
    )


def _bounded_chi_square(fit: BoardFit, bound: float) -> float:
    """The least chi-square with every part within `bound` standard deviations, to first order."""
    groups = np.array(fit.unknowns.groups)
    bounded = np.isin(groups, ("parts", "span", "steps"))
    prior = np.diag(np.where(bounded, 0.1 / bound, 1.0))
    orthogonal, triangle = np.linalg.qr(np.vstack([fit.jacobian, prior]))
    data = np.concatenate([fit.residual + fit.jacobian @ fit.theta, np.zeros(len(groups))])
    target, limits = orthogonal.T @ data, np.where(bounded, bound * 1.02, np.inf)
    result = lsq_linear(triangle, target, (-limits, limits), method="bvls")
    return float(2 * result.cost + np.sum((data - orthogonal @ target) ** 2))


def fitted_quantities(fit: BoardFit, measurement: Measurement) -> Iterator[Fitted]:
    design = fit.design
    values, reach = fit.unknowns.values(fit.theta, measurement.codes)
    spread = reach @ fit.root_covariance

    def fitted(chain: str, name: str, unit: str, nominal: float, value: float, slopes: Reals) -> Fitted:
        """`slopes` are of the value's logarithm."""
        sigma = float(np.linalg.norm(slopes @ spread))
        return Fitted(chain, name, unit, float(nominal), float(value), COVERAGE * sigma * float(value))

    centre = [math.sqrt(design.band_hz[0] * design.band_hz[1])]
    gains, gain_slopes = design.sensitivities(centre, values)
    for c, chain in enumerate(["output"] if design.kind == "single" else "iq"):
        nominal = abs(design.response(centre)[c, 0])
        yield fitted(chain, "gain", "", nominal, abs(gains[c, 0]), gain_slopes[c, 0].real)
        if design.rate_hz:  # its poles are exact
            continue
        wanted, found, slopes = _chain_poles(design, c, values)
        for k in np.flatnonzero((wanted.imag == 0) & (found.imag == 0)):
            hertz = abs(wanted[k]) / (2 * np.pi), abs(found[k]) / (2 * np.pi)
            yield fitted(chain, f"pole {k + 1}", "Hz", *hertz, slopes[k].real)
        for number, pair in enumerate(_pairs(wanted), start=1):
            (w_design, q_design), (w, q) = (_section(poles[pair]) for poles in (wanted, found))
            w_slopes = slopes[pair].sum(axis=0).real / 2
            q_slopes = w_slopes - (found[pair] @ slopes[pair] / found[pair].sum()).real
            yield fitted(chain, f"section {number} f0", "Hz", w_design / (2 * np.pi), w / (2 * np.pi), w_slopes)
            yield fitted(chain, f"section {number} Q", "", q_design, q, q_slopes)


def _chain_poles(design: Design, chain: int, values: Reals) -> tuple[Complexes, Complexes, Complexes]:
    """The poles that one output shows as designed, the same poles with `values`, and d ln(pole) / d ln(part)."""
    wanted, rows = design.poles(chain), [design.port_rows[1 + chain]]
    after = find_modes(design.circuit, rows, values, 2 * POLES_UP_TO * design.band_hz[1])
    shown = np.flatnonzero((after.strength[0] > 1e-4 * after.strength.max(initial=0)) & (np.abs(after.poles) > 1e-6))
    ours, theirs = linear_sum_assignment(np.abs(np.log(after.poles[shown] / wanted[:, None])) ** 2)
    found = after.poles[shown[theirs]]
    return wanted[ours], found, after.slopes[shown[theirs]] / found[:, None]


def _pairs(poles: Complexes) -> list[list[int]]:
    """Complex poles with their conjugates; real ones outermost together."""
    real = [int(k) for k in np.flatnonzero(poles.imag == 0)]
    conjugates = [[int(k), int(np.argmin(np.abs(poles - poles[k].conj())))] for k in np.flatnonzero(poles.imag > 0)]
    return conjugates + [[real[k], real[-1 - k]] for k in range(len(real) // 2)]


def _section(pair: Complexes) -> tuple[float, float]:
    """ω0 and Q."""
    omega = math.sqrt(abs(pair.prod()))
    return omega, omega / max(abs(pair.sum()), 1e-12 * omega)
