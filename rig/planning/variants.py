"""Choosing every section's capacitors together, by how well the resistors that go with them can be rounded.

Each section is tried in thousands of variants. Their effects on ln(I/Q) add, so a beam search can combine them.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from designs.arrays import Complexes, Reals
from designs.design import Design
from designs.synthesis.sections import Section
from rig.planning.lots import Lot
from rig.trim.objective import Objective

_VARIANTS, _WIDTH = 2000, 400
_SCALING = 0.5  # nepers either way, for resistors of which only the ratio counts


def best_variants(
    design: Design, ideal: Reals, offers: Sequence[Sequence[Section]], stock: Sequence[float], objective: Objective
) -> list[list[Section]]:
    """Sets of one section from each of `offers`, best first. Their gains are left for the level stages to match.

    `design` is made of the first offers, and `ideal` holds its best values.
    """
    lot, rng = Lot(design, (), len(objective.grid_hz(design))), np.random.default_rng(0)
    frequencies, index = lot.frequencies_hz, {part: k for k, part in enumerate(design.parts)}
    goal = lot.ratio(ideal[None])
    totals, picks, drawn = np.zeros((1, len(frequencies)), complex), np.zeros((1, 0), int), []
    for own in offers:
        columns = [index[part.name] for part in own[0].parts]
        which, values = _draw(own, (ideal / design.nominal)[columns], np.log(stock), rng)
        boards = np.tile(ideal, (len(values), 1))
        boards[:, columns] = values
        effects = np.log(lot.ratio(boards) / goal)
        effects -= effects.real.mean(axis=1, keepdims=True)
        a, b = (_metric(objective.errors(frequencies, x)) for x in (totals, effects))
        sums = (a * a).sum(axis=1)[:, None] + 2 * a @ b.T + (b * b).sum(axis=1)
        kept = np.argpartition(sums, min(_WIDTH, sums.size - 1), axis=None)[:_WIDTH]
        parent, variant = np.divmod(np.sort(kept), len(b))
        totals, picks = totals[parent] + effects[variant], np.column_stack([picks[parent], variant])
        drawn.append((own, which, values))
    order = np.argsort(objective.cost(frequencies, objective.departure(frequencies, goal) + totals), kind="stable")
    return [
        [_with(own[which[k]], values[k]) for (own, which, values), k in zip(drawn, row, strict=True)]
        for row in picks[order[:20]]
    ]


def _metric(errors: Complexes) -> Reals:
    """Gain counts less: it is at right angles to the ripple."""
    return np.hstack([0.5 * errors.real, errors.imag])


def _draw(
    offers: Sequence[Section], corrections: Reals, levels: Reals, rng: np.random.Generator
) -> tuple[Sequence[int], Reals]:
    """For each variant, its offer and its parts' values."""
    first, which = offers[0], rng.integers(len(offers), size=_VARIANTS)
    names = [part.name for part in first.parts]
    values = np.array([[part.value for part in offer.parts] for offer in offers])[which] * corrections
    values[:, np.isin(names, first.scalable)] *= np.exp(rng.uniform(-_SCALING, _SCALING, (_VARIANTS, 1)))
    tuned = np.isin(names, first.tuned)
    place = np.interp(np.log(values[:, tuned]), levels, np.arange(len(levels)))
    place = np.rint(place + rng.uniform(-0.4, 0.4, place.shape)).astype(int)
    values[:, tuned] = np.exp(levels[place])
    values, unique = np.unique(values, axis=0, return_index=True)
    return which[unique].tolist(), values


def _with(section: Section, values: Reals) -> Section:
    parts = (replace(part, value=value) for part, value in zip(section.parts, values.tolist(), strict=True))
    return replace(section, parts=tuple(parts))
