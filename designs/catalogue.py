"""The built-in designs, and finding a design by path or name."""

import os
from functools import cache
from pathlib import Path

import numpy as np
import tomli_w

from designs.design import FORMAT, Design, parse_design, read_design
from designs.errors import InputError
from designs.topologies import Topology, budak, lloyd, quadrature_pair, state_variable

# name: topology, band, poles, limit in dB
BUILT_IN: dict[str, tuple[Topology, tuple[int, int], int, int]] = {
    "lloyd-4": (lloyd, (300, 3000), 4, 39),
    "budak-4": (budak, (300, 3000), 4, 39),
    "state-variable-4": (state_variable, (300, 3000), 4, 39),
    "lloyd-8": (lloyd, (200, 4000), 8, 58),
}


def load_design(design: Design | str | os.PathLike[str]) -> Design:
    """A design from its file, or the built-in one of that name. A file of that name wins."""
    if isinstance(design, Design):
        return design
    if os.path.isfile(design):
        if Path(design).suffix.lower() in (".cir", ".net", ".sp", ".spice"):
            raise InputError(f"{design}: this is a netlist. Give the design file (TOML) that names it.")
        return read_design(Path(design))
    if str(design).lower() in BUILT_IN:
        return _built_in(str(design).lower())
    raise InputError(f"{design}: no such design file, and no built-in design. Built in: {', '.join(BUILT_IN)}.")


@cache
def _built_in(name: str) -> Design:
    topology, band, poles, limit = BUILT_IN[name]

    def build(balance: float) -> Design:
        pair = quadrature_pair(topology, band, poles, balance)
        table = {"format": FORMAT, "name": name, "netlist": f"{name}.cir", "band_hz": band, "trim": pair.trims}
        table |= {"ports": {"input": "in", "i": "i", "q": "q"}, "tolerance": {"R": "1%", "C": "5%"}}
        text = tomli_w.dumps(table | {"limits": {"suppression_db": limit}})
        return parse_design(text, "\n".join([f"* {name}", *pair.lines, ""]), name, f"{name}.cir")

    unbalanced = build(1.0)
    return build(float(np.abs(unbalanced.ratio(unbalanced.grid_hz(21))).mean()))
