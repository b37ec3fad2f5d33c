"""A design: what a board should be."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator

from designs.errors import InputError
from designs.files.tables import Decibels, Fraction, Hertz, Table, Whole, nearest, parse_toml
from designs.files.text import read_text
from designs.solver.circuit import Circuit, Complexes, Reals
from designs.spice.netlist import GROUND, Element, Netlist, node_name
from designs.spice.parser import parse_netlist

FORMAT = 1
DEFAULT_TOLERANCE = {"R": 0.01, "C": 0.05, "L": 0.05}
PORTS = ("input", "i", "q")

_Node = Annotated[str, BeforeValidator(lambda node: str(node) if type(node) is int else node)]


class _Ports(Table):
    input: _Node = "in"
    i: _Node = "i"
    q: _Node = "q"


class Limits(Table):
    """What a board must reach to pass."""

    suppression_db: Decibels | None = None


class _DesignFile(Table):
    format: Whole
    name: str = ""
    description: str = ""
    netlist: str
    band_hz: tuple[Hertz, Hertz]
    trim: tuple[str, ...] = ()
    ports: _Ports = _Ports()
    tolerance: dict[str, Fraction] = {}  # noqa: RUF012
    limits: Limits = Limits()


@dataclass(frozen=True, eq=False)
class Design:
    """A circuit with its band, tolerances, trims and limits. Arrays of part values are in the order of `parts`."""

    name: str
    band_hz: tuple[float, float]
    trims: tuple[str, ...]
    limits: Limits
    source: str
    text: str = field(repr=False)
    netlist_text: str = field(repr=False)
    ports: Mapping[str, str] = field(repr=False)
    circuit: Circuit = field(repr=False)
    stimulus: Element = field(repr=False)
    tolerances: Reals = field(repr=False)

    @property
    def parts(self) -> list[str]:
        return [part.name for part in self.circuit.parts]

    @property
    def nominal(self) -> Reals:
        return self.circuit.nominal.copy()

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.circuit.netlist.warnings

    @property
    def port_rows(self) -> list[Reals]:
        """The solver's rows for the input, I and Q."""
        return [self.circuit.voltage(self.ports[port]) for port in PORTS]

    def with_strays(self, strays: Sequence[tuple[str, str, float]], tolerance: float) -> "Design":
        """With capacitors to ground, each given as (the part that brings it, node, farads)."""
        netlist = self.circuit.netlist
        added = tuple(
            Element(f"Cstray{k}", "C", (node, GROUND), farads, netlist.source, device=part)
            for k, (part, node, farads) in enumerate(strays)
        )
        title, _, body = self.netlist_text.partition("\n")
        return replace(
            self,
            netlist_text="\n".join([title, *(f"{e.name} {e.nodes[0]} 0 {e.value!r}" for e in added), body]),
            circuit=Circuit(replace(netlist, elements=netlist.elements + added)),
            tolerances=np.append(self.tolerances, [tolerance] * len(added)),
        )

    def grid_hz(self, points: int) -> Reals:
        """Frequencies over the band, evenly spaced on a log scale."""
        return np.geomspace(*self.band_hz, points)

    def response(self, frequencies_hz: ArrayLike, values: Reals | None = None) -> Complexes:
        """I and Q for 1 V at the input, shaped (2, frequencies)."""
        phasors = self.circuit.solve(frequencies_hz, self.port_rows, values)
        return np.asarray(phasors[1:] / phasors[0])

    def ratio(self, frequencies_hz: ArrayLike, values: Reals | None = None) -> Complexes:
        """I/Q."""
        i, q = self.response(frequencies_hz, values)
        return np.asarray(i / q)

    def sensitivities(self, frequencies_hz: ArrayLike, values: Reals) -> tuple[Complexes, Complexes]:
        """The response, and d ln(response) / d ln(part), shaped (2, frequencies, parts)."""
        phasors, slopes = self.circuit.sensitivities(frequencies_hz, self.port_rows, values)
        phasors = np.where(phasors == 0, 1e-30, phasors)
        relative = slopes / phasors[..., None]
        return phasors[1:] / phasors[0], relative[1:] - relative[0]


def read_design(path: Path) -> Design:
    """Read a design file and the netlist that it names."""
    text = read_text(path, "design file")
    netlist_path = path.parent / parse_toml(text, _DesignFile, str(path), FORMAT).netlist.replace("\\", "/")
    try:
        netlist_text = read_text(netlist_path, "netlist")
    except InputError as error:
        raise InputError(f"{path}: netlist: {error}") from None
    return parse_design(text, netlist_text, str(path), str(netlist_path))


def parse_design(text: str, netlist_text: str, source: str = "design", netlist_source: str = "netlist") -> Design:
    """Build a design from the texts of its two files, and check that it can be solved."""
    file = parse_toml(text, _DesignFile, source, FORMAT)
    low, high = file.band_hz
    if not 1e-3 <= low < high <= 1e10:
        raise InputError(f"{source}: band_hz: expected [low, high] within 1 mHz to 10 GHz, found [{low:g}, {high:g}].")
    netlist = parse_netlist(netlist_text, netlist_source)
    ports = {port: node_name(getattr(file.ports, port)) for port in PORTS}
    for port, node in ports.items():
        if node not in netlist.nodes:
            raise InputError(
                f"{source}: ports.{port}: {netlist_source} has no node {node}.{nearest(node, netlist.nodes)}"
            )
    if ports["i"] == ports["q"]:
        raise InputError(f"{source}: ports: i and q are the same node, {ports['i']}.")
    netlist.check_connected(ports.values())
    stimulus = _stimulus(netlist, ports["input"], source)
    circuit = Circuit(netlist.with_values({stimulus.name: stimulus.value or 1.0}))
    trims = tuple(find_resistor(netlist, name, f"{source}: trim") for name in file.trim)
    for name in trims:
        if trims.count(name) > 1:
            raise InputError(f"{source}: trim: {name} is listed twice.")
    design = Design(
        name=file.name or Path(source).stem,
        band_hz=file.band_hz,
        trims=trims,
        limits=file.limits,
        source=source,
        text=text,
        netlist_text=netlist_text,
        ports=ports,
        circuit=circuit,
        stimulus=stimulus,
        tolerances=_tolerances(circuit, file.tolerance, source),
    )
    for port, response in zip(PORTS[1:], design.response(design.grid_hz(3)), strict=True):
        if np.abs(response).max() < 1e-9:
            raise InputError(f"{source}: ports.{port}: no signal reaches node {ports[port]} in {netlist_source}.")
    return design


def find_resistor(netlist: Netlist, name: str, place: str) -> str:
    """The netlist's own spelling of a resistor's name. `place` starts the error."""
    element = netlist.find(name)
    if element is None:
        known = [e.name for e in netlist.elements if e.kind == "R"]
        raise InputError(f"{place}: {netlist.source} has no part {name}.{nearest(name, known)}")
    if element.kind != "R" or element.value <= 0:
        raise InputError(f"{place}: {name} is not a resistor above 0 Ω, so it cannot be a trim.")
    return element.name


def _stimulus(netlist: Netlist, node: str, source: str) -> Element:
    sources = [e for e in netlist.elements if e.kind == "V" and node in e.nodes]
    if not sources:
        raise InputError(
            f"{source}: ports.input: {netlist.source} has no voltage source on node {node}. Add `Vin {node} 0 AC 1`."
        )
    return max(sources, key=lambda e: (e.value != 0, GROUND in e.nodes))


def _tolerances(circuit: Circuit, given: Mapping[str, float], source: str) -> Reals:
    names = [part.name for part in circuit.parts]
    table = DEFAULT_TOLERANCE | {key.upper(): value for key, value in given.items()}
    known = {name.upper() for name in names} | DEFAULT_TOLERANCE.keys()
    for key in given:
        if key.upper() not in known:
            raise InputError(
                f"{source}: tolerance.{key}: expected R, C, L or the name of such a part in the netlist."
                + nearest(key, names)
            )
    return np.array([table.get(part.name.upper(), table[part.kind]) for part in circuit.parts])
