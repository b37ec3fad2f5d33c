"""A board as built: its true values. Only the simulated instruments, tests and benchmarks may look at them."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from designs.arrays import Complexes, Reals
from designs.design import Design
from designs.errors import InputError
from designs.solver.circuit import Circuit
from designs.solver.poles import find_modes
from designs.spice.netlist import Element

_SOURCE_OHMS = 50.0
_OPEN, _SHORT = 1e7, 1e-7  # as multiples of a part's impedance


class SimulatedBoard:
    def __init__(self, design: Design, rng: np.random.Generator, fault: str = "") -> None:
        self.design, self.circuit = design, design.circuit
        self.built = self.draw(rng)
        self.hardware: dict[str, Callable[[], float]] = {}  # the present ohms of what stands in for a part
        self._factors = np.ones(len(self.built))  # faults, which strike a trim as they would the part
        self._driven: dict[int, Circuit] = {}
        if fault:
            self._break(fault)
        poles = find_modes(self.circuit, design.port_rows[1:], self.built, 100 * design.band_hz[1]).poles
        self.slowest_pole_hz = float(np.abs(poles.real).min(initial=1e9) / (2 * np.pi))

    def draw(self, rng: np.random.Generator) -> Reals:
        """The values of one board."""
        return self.design.nominal * (1 + self.design.tolerances * rng.uniform(-1, 1, len(self.design.parts)))

    def true_values(self) -> dict[str, float]:
        """Every part's value, with the trims as they are now."""
        values = dict(zip(self.design.parts, self.built.tolist(), strict=True))
        values |= {part: ohms() for part, ohms in self.hardware.items()}
        return {
            part: value * factor for (part, value), factor in zip(values.items(), self._factors.tolist(), strict=True)
        }

    def response(self, frequencies_hz: Reals) -> Complexes:
        design, values = self.design, np.array(list(self.true_values().values()))
        if design.kind == "receiver":
            return self._received(frequencies_hz, values, 0)
        (source,), driven = design.ports.sources, design.ports["input"]
        rows = [*design.port_rows, self.circuit.voltage(driven), self.circuit.current(source.name)]
        *nodes, volts, current = self.circuit.solve(frequencies_hz, rows, values)
        drawn = -current if source.nodes[0] == driven else current
        return np.asarray(np.array(nodes) / (volts + _SOURCE_OHMS * drawn))

    def second_response(self, frequencies_hz: Reals) -> Complexes:
        if self.design.kind != "receiver":
            return np.zeros((3, len(frequencies_hz)), complex)
        return self._received(frequencies_hz, np.array(list(self.true_values().values())), 1)

    def _received(self, frequencies_hz: Reals, values: Reals, live: int) -> Complexes:
        """The circuit as it is built, not transposed, with the generator's own resistance at each input."""
        ports, netlist = self.design.ports, self.circuit.netlist
        if live not in self._driven:
            elements = [e for e in netlist.elements if e.name not in {source.name for source in ports.sources}]
            for k, port in enumerate("iq"):
                plus, minus = ports.nodes[port]
                elements += [Element(f"V#{port}", "V", (f"#{port}", minus), float(k == live), "")]
                elements += [Element(f"R#{port}", "R", (f"#{port}", plus), _SOURCE_OHMS, "")]
            self._driven[live] = Circuit(replace(netlist, elements=tuple(elements)))
        circuit = self._driven[live]
        rows = [circuit.voltage(*ports.nodes[name]) for name in ("i", "output", "q")]
        return circuit.solve(frequencies_hz, rows, np.append(values, [_SOURCE_OHMS] * 2))

    def _break(self, fault: str) -> None:
        match = re.fullmatch(r"([^*:/]+)(?:\*(\d+\.?\d*)|:(open|short|dead)|/(.+))", fault)
        if match is None or (match[2] and not float(match[2])):
            raise InputError(
                f"sim: fault: expected PART*2, PART:open, PART:short, PART/PART or OPAMP:dead, found {fault!r}."
            )
        name, factor, kind, other = match.groups()
        if kind == "dead":
            netlist = self.circuit.netlist
            inside = [
                e.name
                for e in netlist.elements
                if e.kind in "EFGH" and name.lower() in (e.device.lower(), e.name.lower())
            ]
            if not inside:
                raise InputError(f"sim: fault: {name} is not an amplifier of this design.")
            self.circuit = self.design.circuit_of(netlist.with_values(dict.fromkeys(inside, 0.0)))
            return
        k = self._index(name)
        if other:
            j = self._index(other)
            self._factors[[k, j]] = self.design.nominal[[j, k]] / self.design.nominal[[k, j]]
        elif factor:
            self._factors[k] = float(factor)
        else:
            self._factors[k] = _OPEN if (kind == "open") != (self.circuit.parts[k].kind == "C") else _SHORT

    def _index(self, name: str) -> int:
        names = [part.lower() for part in self.design.parts]
        if name.lower() not in names:
            raise InputError(f"sim: fault: the design has no part {name}.")
        return names.index(name.lower())


class Summable:
    """A pair with a relay that parts its inputs and joins its outputs."""

    def __init__(self, pair: SimulatedBoard, receiver: SimulatedBoard, is_summed: Callable[[], bool]) -> None:
        self._pair, self._receiver, self._is_summed = pair, receiver, is_summed
        self.slowest_pole_hz = pair.slowest_pole_hz
        receiver.hardware = {
            part: partial(self._true, part) for part in pair.design.parts if part in receiver.design.parts
        }

    def response(self, frequencies_hz: Reals) -> Complexes:
        return (self._receiver if self._is_summed() else self._pair).response(frequencies_hz)

    def second_response(self, frequencies_hz: Reals) -> Complexes:
        return (self._receiver if self._is_summed() else self._pair).second_response(frequencies_hz)

    def _true(self, part: str) -> float:
        return self._pair.true_values()[part]
