"""Second-order all-pass sections, and 90° pairs made of them. Each is a function that returns netlist lines."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from designs.quadrature import equiripple_poles_hz

OPAMP = """* One-pole op-amp: gain 200,000, gain-bandwidth 10 MHz.
.subckt opamp p n o
G1 0 x p n 1
Rp x 0 200k
Cp x 0 15.91549n
E1 o 0 x 0 1
.ends"""
_FARADS = 10e-9


@dataclass(frozen=True)
class Section:
    """A section from some node to node o<tag>."""

    lines: list[str]
    trims: list[str]


Topology = Callable[[str, str, float, float], Section]  # tag, input node, lower pole, upper pole


def _ohms(pole_hz: float, farads: float = _FARADS) -> float:
    return 1 / (2 * math.pi * pole_hz * farads)


def _single_amplifier(t: str, source: str, r1: float, r2: float, c2: str, r3: float, r4: float) -> Section:
    lines = [
        f"R1{t} {source} x{t} {r1:.7g}",
        f"C1{t} x{t} n{t} {_FARADS:g}",
        f"R2{t} n{t} o{t} {r2:.7g}",
        f"C2{t} {c2}",
        f"R3{t} {source} p{t} {r3:.7g}",
        f"R4{t} p{t} 0 {r4:g}",
        f"X{t} p{t} n{t} o{t} opamp",
    ]
    return Section(lines, [f"R1{t}", f"R2{t}", f"R3{t}"])


def lloyd(t: str, source: str, low_hz: float, high_hz: float) -> Section:
    """All-pass when R3/R4 = 2 R1/R2 + 2 C2/C1. Close poles get a smaller C2, which keeps the gain up."""
    c2 = _FARADS if high_hz > 5 * low_hz else 2.2e-9
    r1, r2, r4 = _ohms(high_hz), _ohms(low_hz, c2), 10e3
    return _single_amplifier(t, source, r1, r2, f"n{t} o{t} {c2:g}", r4 * 2 * (r1 / r2 + c2 / _FARADS), r4)


def budak(t: str, source: str, low_hz: float, high_hz: float) -> Section:
    """With equal capacitors: Q = √(R2/R1) / 2, and all-pass when R3/R4 = 4 R1/R2."""
    centre_hz = math.sqrt(low_hz * high_hz)
    q = centre_hz / (low_hz + high_hz)
    r1, r2, r4 = _ohms(centre_hz) / (2 * q), _ohms(centre_hz) * 2 * q, 2e3
    return _single_amplifier(t, source, r1, r2, f"x{t} o{t} {_FARADS:g}", r4 * 4 * r1 / r2, r4)


def state_variable(t: str, source: str, low_hz: float, high_hz: float) -> Section:
    """The five-amplifier form for low Q: ω0 = 1/RC, Q = RQ/R', gain -1."""
    centre_hz = math.sqrt(low_hz * high_hz)
    r, unit = _ohms(centre_hz), 100e3
    lines = [
        f"R1{t} h{t} u{t} {r:.7g}",
        f"C1{t} u{t} b{t} {_FARADS:g}",
        f"R2{t} b{t} v{t} {r:.7g}",
        f"C2{t} v{t} l{t} {_FARADS:g}",
        f"RQ{t} b{t} y{t} {unit * centre_hz / (low_hz + high_hz):.7g}",
        f"R3{t} y{t} d{t} {unit:g}",
        *(f"R{k}{t} {node} s{t} {unit:g}" for k, node in enumerate((f"d{t}", source, f"l{t}", f"h{t}"), start=4)),
        f"R8{t} d{t} w{t} {unit / 2:g}",
        f"R9{t} {source} w{t} {unit:g}",
        f"R10{t} w{t} o{t} {unit:g}",
        *(f"X{k}{t} 0 {a}{t} {b}{t} opamp" for k, (a, b) in enumerate(zip("suvyw", "hbldo", strict=True), start=1)),
    ]
    return Section(lines, [f"R1{t}", f"R2{t}", f"R8{t}"])


def quadrature_pair(topology: Topology, band_hz: Sequence[float], poles: int, balance: float = 1.0) -> Section:
    """Two chains from node in to nodes i and q, outermost poles paired. Each ends in an inverter; Q's has `balance`."""
    tags = iter("ABCDEFGHJKLM")
    lines, trims = ["Vin in 0 AC 1"], []
    for port, chain in zip("iq", equiripple_poles_hz(band_hz[0], band_hz[1], poles), strict=True):
        node = "in"
        for k in range(len(chain) // 2):
            tag = next(tags)
            section = topology(tag, node, float(chain[k]), float(chain[-1 - k]))
            lines += section.lines
            trims += section.trims
            node = f"o{tag}"
        p, feedback = port.upper(), 10e3 * (balance if port == "q" else 1)
        lines += [f"RG{p} {node} g{p} 10k", f"RF{p} g{p} {port} {feedback:.7g}", f"XG{p} 0 g{p} {port} opamp"]
    return Section([*lines, OPAMP, ".end"], [*trims, "RFQ"])
