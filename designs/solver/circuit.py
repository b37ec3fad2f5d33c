"""Modified nodal analysis of a netlist, with sensitivities by the adjoint method."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from designs.errors import InputError
from designs.spice.netlist import GROUND, Netlist

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]
_BATCH_ENTRIES = 2_000_000


class Circuit:
    """The equations (G + sC) x = b of a netlist, for any values of its resistors, capacitors and inductors.

    Each of those parts adds one term, weight * u uᵀ, to G or to C. `values` arrays are in the order of `parts`.
    """

    def __init__(self, netlist: Netlist) -> None:
        self.netlist = netlist
        branches = [f"#{e.name.lower()}" for e in netlist.elements if e.kind in "VEHL"]
        self._index = {name: k for k, name in enumerate([*netlist.nodes, *branches])}
        size = len(self._index)
        self._fixed = np.zeros((size, size))
        self.drive: Complexes = np.zeros(size, complex)
        vectors = []
        for element in netlist.elements:
            across = self.voltage(*element.nodes[:2])
            own = self.current(element.name) if element.kind in "VEHL" else across
            if element.kind in "VEHL":
                self._fixed += np.outer(across, own) + np.outer(own, across)
            sign = -1 if element.kind in "EHI" else 1
            if element.kind in "RCL":
                vectors.append(own)
            elif element.kind in "VI":
                self.drive += sign * own * element.value * np.exp(1j * np.radians(element.phase_deg))
            else:
                sensed = self.current(element.control) if element.control else self.voltage(*element.nodes[2:])
                self._fixed += sign * element.value * np.outer(own, sensed)
        self.parts = tuple(e for e in netlist.elements if e.kind in "RCL")
        self.nominal: Reals = np.array([part.value for part in self.parts])
        self.vectors: Reals = np.array(vectors).reshape(len(vectors), size)
        self.resistive = np.array([part.kind == "R" for part in self.parts], bool)
        self._sign = np.array([-1.0 if part.kind == "L" else 1.0 for part in self.parts])

    def voltage(self, plus: str, minus: str = GROUND) -> Reals:
        """The row that picks v(plus) - v(minus) from a solution."""
        row = np.zeros(len(self._index))
        for node, sign in ((plus, 1), (minus, -1)):
            if node != GROUND:
                row[self._index[node]] += sign
        return row

    def current(self, name: str) -> Reals:
        """The row that picks the current through a V, E, H or L, from its first node to its second."""
        return self.voltage(f"#{name.lower()}")

    def weights(self, values: Reals) -> Reals:
        """Each part's factor in G (resistors) or C (the others)."""
        return np.where(self.resistive, 1 / np.where(self.resistive, values, 1), values * self._sign)

    def matrices(self, values: Reals) -> tuple[Reals, Reals]:
        """G and C."""
        weighted = self.vectors.T * self.weights(values)
        return self._fixed + (weighted * self.resistive) @ self.vectors, (weighted * ~self.resistive) @ self.vectors

    def solve(self, frequencies_hz: ArrayLike, rows: Sequence[Reals], values: Reals | None = None) -> Complexes:
        """The phasors that `rows` pick, shaped (rows, frequencies)."""
        systems = self._systems(frequencies_hz, self.nominal if values is None else values)
        solution = np.concatenate([self._solve(a, self.drive[:, None])[..., 0] for _, a in systems])
        return np.asarray(np.array(rows) @ solution.T)

    def sensitivities(
        self, frequencies_hz: ArrayLike, rows: Sequence[Reals], values: Reals
    ) -> tuple[Complexes, Complexes]:
        """The phasors, and their derivatives by the logarithm of each part, shaped (rows, frequencies, parts)."""
        picks, weights = np.array(rows), self.weights(values)
        phasors, slopes = [], []
        for s, a in self._systems(frequencies_hz, values):
            x = self._solve(a, self.drive[:, None])[..., 0]
            adjoint = self._solve(a.transpose(0, 2, 1), picks.T).transpose(2, 0, 1)
            change = np.where(self.resistive, -weights, s[:, None] * weights)
            phasors.append(picks @ x.T)
            slopes.append(-(adjoint @ self.vectors.T) * (x @ self.vectors.T) * change)
        return np.concatenate(phasors, axis=1), np.concatenate(slopes, axis=1)

    def _systems(self, frequencies_hz: ArrayLike, values: Reals) -> Iterator[tuple[Complexes, Complexes]]:
        g, c = self.matrices(values)
        omega = 2 * np.pi * np.atleast_1d(np.asarray(frequencies_hz, float))
        batch = max(1, _BATCH_ENTRIES // g.size)
        for start in range(0, len(omega), batch):
            w = omega[start : start + batch]
            a = np.empty((len(w), *g.shape), complex)
            a.real, a.imag = g, w[:, None, None] * c
            yield np.asarray(1j * w), a

    def _solve(self, a: Complexes, b: NDArray[np.inexact]) -> Complexes:
        try:
            x = np.linalg.solve(a, b[None].astype(complex))
            if np.isfinite(x).all():
                return x.astype(complex, copy=False)
        except np.linalg.LinAlgError:
            pass
        raise self._singular(a[0])

    def _singular(self, a: Complexes) -> InputError:
        """Name the unknown that the equations leave most free."""
        free = np.abs(np.linalg.svd(np.nan_to_num(a, posinf=0, neginf=0))[2][-1])
        name = list(self._index)[int(np.argmax(free))]
        element = next(e for e in self.netlist.elements if name in e.nodes or name == f"#{e.name.lower()}")
        what = f"the current in {element.name}" if name.startswith("#") else f"the voltage of node {name}"
        return InputError(
            f"{element.place}: the circuit has no single solution: nothing fixes {what}. "
            "Look for a floating node or voltage sources in parallel."
        )
