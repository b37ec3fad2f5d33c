"""Where a board is driven and where it is read. Every kind of board comes down to one ratio, called I/Q.

A pair has two outputs. A single-output board's I is its output, and its Q is its input. A receiver's I and Q are
what its two inputs each give at its output; by reciprocity, those are the outputs of its transposed circuit.
"""

import re
from dataclasses import dataclass, replace
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from designs.arrays import Reals
from designs.errors import InputError
from designs.files.tables import Table, nearest
from designs.solver.circuit import Circuit
from designs.spice.netlist import GROUND, Element, Netlist, node_name

Kind = Literal["pair", "single", "receiver"]
Port = tuple[str, str]  # its node, and the one that it is measured against
_UNIT = Element("V#unit", "V", ("#unit", GROUND), 1.0, "")
_Nodes = Annotated[
    tuple[str, ...],
    BeforeValidator(
        lambda given: [str(n) if type(n) is int else n for n in (given if isinstance(given, list) else [given])]
    ),
    Field(min_length=1, max_length=2),
]


class PortsTable(Table):
    input: _Nodes | None = None
    i: _Nodes | None = None
    q: _Nodes | None = None
    output: _Nodes | None = None


@dataclass(frozen=True)
class Ports:
    kind: Kind
    nodes: dict[str, Port]
    sources: tuple[Element, ...]  # on the input, or on a receiver's I and Q

    def __getitem__(self, name: str) -> str:
        return self.nodes[name][0]

    def circuit(self, netlist: Netlist) -> Circuit:
        if self.kind != "receiver":
            return Circuit(netlist.with_values({source.name: source.value or 1.0 for source in self.sources}))
        quiet = netlist.with_values({e.name: 0.0 for e in netlist.elements if e.kind in "VI"})
        elements = (*(e for e in quiet.elements if e.name != _UNIT.name), _UNIT)
        return Circuit(replace(quiet, elements=elements), transposed_at=self.nodes["output"])

    def rows(self, circuit: Circuit) -> list[Reals]:
        """The solver's rows for the input, I and Q."""
        if self.kind == "receiver":
            i, q = (
                circuit.current(s.name) * (1 if s.nodes[0] == self[port] else -1)
                for s, port in zip(self.sources, "iq", strict=True)
            )
            return [circuit.voltage(*_UNIT.nodes), i, -q]
        names = ("input", "i", "q") if self.kind == "pair" else ("input", "output", "input")
        return [circuit.voltage(*self.nodes[name]) for name in names]


def find_ports(table: PortsTable, netlist: Netlist, source: str) -> Ports:
    given = table.model_dump(exclude_none=True)
    kind: Kind = "pair" if "output" not in given else "receiver" if given.keys() & {"i", "q"} else "single"
    names = {"pair": ("input", "i", "q"), "single": ("input", "output"), "receiver": ("i", "q", "output")}[kind]
    if given.keys() - set(names):
        raise InputError(
            f"{source}: ports: expected input, i and q; or input and output; or a receiver's i, q and output."
        )
    nodes: dict[str, Port] = {}
    for name in names:
        own = given.get(name, ["in" if name == "input" else name])
        plus, minus, *_ = (*(_find_node(netlist, node, f"{source}: ports.{name}") for node in own), GROUND)
        nodes[name] = plus, minus
    if nodes[names[-2]] == nodes[names[-1]]:
        raise InputError(f"{source}: ports: {names[-2]} and {names[-1]} are the same node, {nodes[names[-1]][0]}.")
    netlist.check_connected([node for port in nodes.values() for node in port])
    driven = "iq" if kind == "receiver" else ["input"]
    return Ports(kind, nodes, tuple(_stimulus(netlist, nodes[name][0], f"{source}: ports.{name}") for name in driven))


def _find_node(netlist: Netlist, name: str, place: str) -> str:
    """KiCad writes the label `in` as /in."""
    node = node_name(re.sub(r"[()]", "_", name))
    found = next((known for known in (node, f"/{node}") if known in netlist.nodes), None)
    if found is None:
        raise InputError(f"{place}: {netlist.source} has no node {node}.{nearest(node, netlist.nodes)}")
    return found


def _stimulus(netlist: Netlist, node: str, place: str) -> Element:
    sources = [e for e in netlist.elements if e.kind == "V" and node in e.nodes]
    if not sources:
        raise InputError(
            f"{place}: {netlist.source} has no voltage source on node {node}. Add `V{node} {node} 0 AC 1`."
        )
    return max(sources, key=lambda e: (e.value != 0, GROUND in e.nodes))
