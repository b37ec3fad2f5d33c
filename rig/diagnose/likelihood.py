"""How well a supposed board explains a measurement, with all its other parts anywhere within tolerance.

A faulty board can have a silent output, whose logarithm is noise, so this compares asinh(gain / noise level):
a logarithm for a signal well above the noise, and linear within it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from designs.arrays import Complexes, Reals
from designs.design import Design
from designs.solver.circuit import Circuit
from rig.bench.trims import UNIFORM, Stepped, Trim
from rig.measure.uncertainty import Measurement

FLOOR = 1e-3  # what a sound board may do beyond its netlist, in nepers and radians
_LEVEL = 0.1  # how well the generator's setting gives the input where no channel does: the board loads its 50 Ω
_FREE = 3.0  # nepers
_MOST_TONES = 16
_MOST_STEPS = 12


@dataclass(frozen=True, eq=False)
class Explanation:
    values: Reals
    chi_square: float  # of the data and the tolerances
    cost: float  # -2 ln(evidence), up to a constant
    spread: float = 0.0  # standard deviation of the freed part's logarithm


class Evidence:
    def __init__(self, design: Design, trims: Mapping[str, Trim], measurement: Measurement) -> None:
        self.design = design
        self.expected, self.sigma = design.nominal, design.tolerances * UNIFORM
        for part, trim in trims.items():
            k, (low, high) = design.parts.index(part), trim.range_ohms
            if isinstance(trim, Stepped):
                self.expected[k] = trim.levels[measurement.codes[part]]
                self.sigma[k] = np.linalg.norm(trim.errors[measurement.codes[part]]) / self.expected[k]
            else:
                self.expected[k], self.sigma[k] = (low * high) ** 0.5, np.log(high / low) / 2 * UNIFORM
        gains = measurement.gains
        rows = np.unique(np.linspace(0, len(gains.frequencies_hz) - 1, _MOST_TONES).round().astype(int))
        self.frequencies_hz, values = gains.frequencies_hz[rows], gains.values[rows].T
        self._has_input, self._level = len(values) == 3, _LEVEL if measurement.level_known else _FREE
        self._seen = values[1:] / values[0] if self._has_input else values
        variance = np.einsum("kcc->ck", gains.covariance[rows]).real[-2:] * np.abs(self._seen) ** 2 / 2
        # Noise adds its power to a reading, which would make a silent output look like a faint one.
        self._size = np.sqrt(np.maximum(np.abs(self._seen) ** 2 - 2 * variance, 0))
        # Under this level a channel shows mostly noise, or crosstalk from the others.
        designed = np.abs(design.response(self.frequencies_hz))
        shared = np.einsum("kcc->k", measurement.calibration.covariance[rows]).real
        self._relative = np.sqrt(FLOOR**2 + shared + np.median(measurement.linearity[:, -2:], axis=0).min() ** 2)
        self._absolute = np.sqrt(variance + (3e-4 * designed) ** 2)
        self.count = self._seen.size * 2 - (0 if self._has_input else len(rows))

    def loosen(self, parts: float, floor: float) -> None:
        """Allow every part, and every point, this much more error."""
        self.sigma, self._relative = np.hypot(self.sigma, parts), np.hypot(self._relative, floor)

    def explain(self, values: Reals, free: int | None = None, circuit: Circuit | None = None) -> Explanation:
        """Fit the other parts about `values`."""
        circuit, sigma = circuit or self.design.circuit, self.sigma.copy()
        if free is not None:
            sigma[free] = _FREE
        theta, best = np.zeros(len(sigma)), None
        for number in range(_MOST_STEPS):
            trial = values * np.exp(sigma * theta)
            phasors, slopes = circuit.sensitivities(self.frequencies_hz, self.design.port_rows, trial)
            changes = (slopes[1:] / phasors[0][:, None] * sigma).transpose(2, 0, 1)
            residual, jacobian = self._compare(phasors[1:] / phasors[0], changes)
            normal = jacobian @ jacobian.T + np.eye(len(theta))
            gradient = jacobian @ residual - theta
            step = np.linalg.solve(normal, gradient)
            gain = float(step @ gradient)
            chi_square = float(residual @ residual + theta @ theta) - (gain if gain < 1 else 0)
            if best is None or chi_square < best.chi_square:
                spread = 0.0 if free is None else _FREE * float(np.linalg.inv(normal)[free, free]) ** 0.5
                best = Explanation(trial, chi_square, chi_square + np.linalg.slogdet(normal)[1], spread)
            hopeless = number > 2 and chi_square - gain > 1000 * self.count
            if gain < 0.1 or hopeless:
                break
            theta = theta + step * min(1, 0.7 / max(np.abs(step * sigma).max(initial=0), 1e-9))
        assert best is not None
        return best

    def roughly(self, responses: Sequence[Complexes] | Complexes) -> Reals:
        """A quick score for many responses, blind to the few percent that tolerances add."""
        misfit = self._residual(np.asarray(responses)) * np.median(self._relative)
        return np.asarray(np.log1p((misfit / 0.05) ** 2).sum(axis=-1))

    def _compare(self, response: Complexes, changes: Complexes) -> tuple[Reals, Reals]:
        """The residual, and its slopes along `changes` of the response, by differences."""
        residual = self._residual(response)
        size = 1e-5 / np.maximum((np.abs(changes) / (np.abs(response) + self._absolute)).max(axis=(1, 2)), 1e-9)
        return residual, (residual - self._residual(response + size[:, None, None] * changes)) / size[:, None]

    def _residual(self, response: Complexes) -> Reals:
        """Whitened level and phase of each output, for any leading axes. Two channels give only the phase between."""
        seen, knee = self._seen, self._absolute / self._relative
        level = (np.arcsinh(self._size / knee) - np.arcsinh(np.abs(response) / knee)) / self._relative
        turn, weight = seen * response.conj(), np.abs(seen) / np.hypot(self._absolute, self._relative * np.abs(seen))
        weight = np.where(np.abs(seen) > 5 * self._absolute, weight, 0)  # a silent channel has no phase
        if not self._has_input:
            shared = self._level * np.abs(seen) / np.hypot(knee, np.abs(seen)) / self._relative
            size = np.hypot(*shared) + 1e-12
            level = level - shared * (shared * level).sum(axis=-2, keepdims=True) / size**2 * (
                1 - 1 / np.hypot(1, size)
            )
            turn = turn[..., :1, :] * turn[..., 1:, :].conj()
            weight = weight.prod(axis=0) / np.maximum(np.hypot(*weight), 1e-12)
        rows = np.concatenate([level, np.angle(turn) * weight], axis=-2)
        return np.asarray(rows.reshape(*rows.shape[:-2], -1))
