"""Capacitors that put a section's resistors where op-amps work well."""

import math
from collections import Counter
from collections.abc import Sequence
from functools import reduce
from itertools import product
from operator import or_

from designs.errors import InputError
from designs.stock import Stock
from designs.synthesis.boards import Slot
from designs.synthesis.sections import Section

USUAL_OHMS = 15e3
_EASY_BELOW, _EASY_ABOVE = 7.5, 13.0  # times the wanted impedance: an op-amp's load, and its noise and strays
_EASY_FARADS = (1e-9, 470e-9)  # well over the strays, and still made as C0G or film
_AS_GOOD = 0.35  # in cost
_MOST_MEASURED = 80  # tried for a section


def suitable_sections(slots: Sequence[Slot], capacitors: Stock, impedance_ohms: float | None) -> list[list[Section]]:
    """For each slot, its best section and then others about as good. Any one of each can be built together."""
    needed = sum(slot.capacitors for slot in slots)
    if sum(capacitors.counts) < needed:
        raise InputError(
            f"capacitors: this board needs {needed}, and {capacitors.name} has {sum(capacitors.counts):g}. "
            "List more, or name a series such as E12."
        )
    left, found = Counter(dict(zip(capacitors.values, capacitors.counts, strict=True))), list[list[Section]]()
    for slot in slots:
        offers = _ranked(slot, sorted(+left), impedance_ohms)
        offers = [(cost + _mismatch(s, found), s) for cost, s in offers if _farads(s) <= left]
        if not offers:
            raise InputError(f"capacitors: {capacitors.name} has no two that suit each section. List more values.")
        offers.sort(key=lambda offer: offer[0])
        good = [section for cost, section in offers if cost < offers[0][0] + _AS_GOOD]
        found.append([section for section in good if _mismatch(section, [good]) < _AS_GOOD])
        left -= _farads(good[0])
    for own in found:  # what nobody needs goes to the first who can use it
        left += _farads(own[0])
        own[:] = [section for section in own if _farads(section) <= left]
        left -= reduce(or_, map(_farads, own))
    return found


def _farads(section: Section) -> Counter[float]:
    return Counter(part.value for part in section.parts if part.name[0] == "C")


def _mismatch(section: Section, chosen: Sequence[Sequence[Section]]) -> float:
    """Passive sections share one drive."""
    return 100 * abs(math.log(section.drive / chosen[0][0].drive)) if section.drive and chosen else 0.0


def _ranked(slot: Slot, values: list[float], impedance_ohms: float | None) -> list[tuple[float, Section]]:
    if len(values) > _MOST_MEASURED:  # keep the likeliest, and some of every size
        alone = sorted(values, key=lambda c: _cost(slot, slot.build([c] * slot.capacitors), impedance_ohms))
        values = sorted({*alone[: _MOST_MEASURED // 2], *values[:: 2 * len(values) // _MOST_MEASURED]})
    choices = [c for c in product(values, repeat=slot.capacitors) if len(values) < 30 or 1e-3 <= c[-1] / c[0] <= 10]
    return [(_cost(slot, section, impedance_ohms), section) for section in map(slot.build, choices)]


def _cost(slot: Slot, section: Section, impedance_ohms: float | None) -> float:
    def outside(value: float, low: float, high: float) -> float:
        return max(math.log(low / value), math.log(value / high), 0) ** 2

    centre = impedance_ohms or USUAL_OHMS
    ohms = [part.value for part in section.parts if part.name in section.tuned and part.name[:2] in ("R1", "R2")]
    cost = sum(2 * outside(r, centre / _EASY_BELOW, centre * _EASY_ABOVE) for r in ohms)
    cost += sum(outside(c, *_EASY_FARADS) for c in _farads(section).elements()) * (0.1 if impedance_ohms else 1)
    cost += (math.log(math.prod(ohms)) / len(ohms) - math.log(centre)) ** 2 * (8 if impedance_ohms else 0.15)
    cost += 10 * math.log(section.drive / slot.drive) ** 2 if slot.drive else 0
    cost += 0.1 * math.log(max(ohms) / min(ohms)) ** 2 if abs(section.gain) == 1 and not slot.drive else 0
    return cost + section.penalty - 1.5 * math.log(abs(section.gain))
