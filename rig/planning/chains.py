"""A board with one output: low-pass and all-pass sections in a chain, from parts that can be bought."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from designs.rational import all_pass, low_pass
from designs.synthesis import sections
from designs.synthesis.boards import ONE_OUTPUT, TAGS, Board, Slot, ending_at, second_order
from designs.synthesis.equalisers import Resonance, all_poles
from designs.synthesis.sections import Section
from rig.planning.request import Parts, one_of
from rig.planning.values import Blueprint, choose_parts
from rig.trim.objective import Objective

CHAIN_TOPOLOGIES = ("budak", "state-variable", "lloyd")
_NEGLIGIBLE = 5e-4
_MOST_MAKE_UP = 30.0


def build_chain(
    low: Sequence[Resonance], turns: Sequence[Resonance], topology: str, band_hz: tuple[float, float], parts: Parts
) -> tuple[Board, dict[str, Any], float]:
    """The board, the further keys of its design file, and the worst error of its delay as marked."""
    one_of("topology", topology, CHAIN_TOPOLOGIES)
    slots, node = list[Slot](), "in"
    for tag, own in zip(TAGS, [*low, *turns], strict=False):
        if len(slots) < len(low):
            make = partial(sections.low_pass if own.q else sections.first_order_low_pass, tag, node, own.f0_hz)
        else:
            make = partial(second_order(topology, own.q) if own.q else sections.first_order, tag, node, own.f0_hz)
        slots.append(Slot("output", partial(make, own.q) if own.q else make, 2 if own.q else 1))
        node = f"o{tag}"
    tables = {"ports": ONE_OUTPUT, "tolerance": parts.tolerance_table}
    sign = math.prod(math.copysign(1, slot.build([1e-8] * slot.capacitors).gain) for slot in slots)
    needs_level = topology != "state-variable" and any(own.q for own in turns)

    def joined(own: Sequence[Section]) -> tuple[Section, ...]:
        if not needs_level:
            return (*own[:-1], ending_at(own[-1], "out"))
        gain = min(1 / abs(math.prod(section.gain for section in own)), _MOST_MAKE_UP)
        return (*own, sections.inverter("Level, inverting", "L", own[-1].out, "out", gain))

    ideal = low_pass(all_poles(low)) * all_pass(all_poles(turns))
    polarity = -sign if needs_level else sign
    objective = Objective("delay", target=lambda f: polarity * ideal(f), negligible=_NEGLIGIBLE)
    blueprint = Blueprint(slots, joined, lambda board: board.design("chain", band_hz, **tables), objective)
    with threadpool_limits(1):
        board = choose_parts(blueprint, parts, bool(parts.pairs))
    design = blueprint.design(board)
    grid = objective.grid_hz(design)
    return (
        board,
        tables,
        float(np.abs(2 * objective.errors(grid, objective.departure(grid, design.ratio(grid))).imag).max()),
    )
