"""Where the trims should go: the fewest resistors that reach the limits at a wanted yield, and their ladders."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from designs.arrays import Reals
from rig.bench.ladders import ladder_for
from rig.bench.trims import UNIFORM, Ladder
from rig.planning.lots import Lot
from rig.planning.trimmed_lots import LotTrimmer
from rig.trim.objective import Objective
from rig.trim.subsets import growing_subsets

CHECKED_BOARDS = 1000
_REACH = 0.5  # nepers: no trim goes further
_RIVALS = 3  # subsets of one size that are tried on a lot
_BITS = (2, 12)


@dataclass(frozen=True)
class Plan:
    ladders: tuple[Ladder, ...]
    yield_: float  # on boards that had no part in choosing it
    worst_db: Reals  # of each of those


def plan_trims(lot: Lot, candidates: Sequence[str], wanted: float, seed: int) -> Plan:
    """If no plan reaches `wanted`, the one that comes nearest."""
    rng = np.random.default_rng([seed, 1])
    count = min(max(150, round(10 / (1 - wanted))), 3000)
    trial, fresh = lot.draw(rng, count), lot.draw(rng, max(CHECKED_BOARDS, 2 * count))
    worst_db, passed = lot.judge(fresh)
    plans = [Plan((), float(passed.mean()), worst_db)]
    if plans[0].yield_ >= wanted or not candidates:
        return plans[0]
    subsets, tried = _likely_subsets(lot, candidates), dict[int, tuple[float, tuple[str, ...]]]()

    def best_of(size: int) -> tuple[float, tuple[str, ...]]:
        if size not in tried:
            rivals = subsets[size - 1][: _RIVALS if size < 16 else 1]
            tried[size] = max(((_continuous_yield(lot, trial, own), own) for own in rivals), key=lambda r: r[0])
        return tried[size]

    aim = min(wanted, best_of(len(subsets))[0] - 0.005)
    low, high = 1, len(subsets)
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if best_of(middle)[0] >= aim else (middle + 1, high)
    for size in range(low, min(low + 3, len(subsets) + 1)):
        plans.append(_with_ladders(lot, np.vstack([trial, lot.draw(rng, 2 * count)]), fresh, best_of(size)[1], wanted))
        if plans[-1].yield_ >= wanted or aim < wanted:
            break
    return max(plans, key=lambda plan: min(plan.yield_, wanted))


def _likely_subsets(lot: Lot, candidates: Sequence[str]) -> list[list[tuple[str, ...]]]:
    """For each size, those that leave the least of the scatter, to first order. The list ends where none is left."""
    design, frequencies = lot.design, lot.frequencies_hz
    objective = Objective.for_limits(design)
    _, (i, q) = design.sensitivities(frequencies, design.nominal)
    slopes = objective.errors(frequencies, (i - q).T) / math.sqrt(len(frequencies))
    nominal = objective.errors(frequencies, objective.departure(frequencies, design.ratio(frequencies)))
    scatter = np.vstack([slopes * design.tolerances[:, None] * UNIFORM, nominal / math.sqrt(len(frequencies))])
    listed_first = sorted(candidates, key=lambda part: part not in design.trims)
    moves = {part: slopes[design.parts.index(part)] * (1.05 if part in design.trims else 1) for part in listed_first}
    found, before = list[list[tuple[str, ...]]](), math.inf
    for left, subsets in growing_subsets(moves, scatter, stay=1e-8):
        if left > 0.999 * before and len(found) >= min(len(design.trims), len(candidates)):
            break
        found.append([tuple(sorted(own, key=design.parts.index)) for own in subsets])
        before = left
    return found


def _continuous_yield(lot: Lot, values: Reals, parts: Sequence[str]) -> float:
    trimmer = LotTrimmer(lot, values, parts)
    return float(lot.judge(trimmer.moved(trimmer.trim(-_REACH, _REACH)))[1].mean())


def _with_ladders(lot: Lot, trial: Reals, fresh: Reals, parts: Sequence[str], wanted: float) -> Plan:
    """Ranges that hold the trial lot, and the coarsest steps that keep the yield."""
    nominal = {part: float(lot.design.nominal[lot.design.parts.index(part)]) for part in parts}
    columns, home = [lot.design.parts.index(part) for part in parts], np.array(list(nominal.values()))
    trial, fresh = trial.copy(), fresh.copy()
    trial[:, columns] = fresh[:, columns] = home  # a ladder takes the part's place
    trimmer = LotTrimmer(lot, trial, parts)
    moves = trimmer.trim(-_REACH, _REACH)
    worst_db, passed = lot.judge(trimmer.moved(moves))
    kept = moves[passed] if passed.mean() > 0.5 else moves
    low, high = np.quantile(kept, [0.002, 0.998], axis=0)
    low, high = np.minimum(low - 0.05 * (high - low), -0.002), np.maximum(high + 0.05 * (high - low), 0.002)
    slopes = trimmer.slopes(moves)
    effects = np.abs(slopes).max(axis=2).mean(axis=0) * (high - low)
    aim = passed.mean() - max((passed.mean() - wanted) / 3, 0.003)
    for step in 10 ** (-np.median(worst_db) / 20) * 2 ** (3 - np.arange(24) / 2):
        bits = np.clip(np.ceil(np.log2(effects / step + 1e-9)), *_BITS).astype(int).tolist()
        ladders = tuple(map(ladder_for, parts, home * np.exp(low), home * np.exp(high), bits))
        levels = {ladder.part: np.log(np.unique(ladder.levels) / nominal[ladder.part]) for ladder in ladders}
        if lot.judge(trimmer.moved(trimmer.on_levels(moves, slopes, levels)))[1].mean() >= aim:
            break
    trimmer = LotTrimmer(lot, fresh, parts)
    moves = trimmer.trim(*np.array([own[[0, -1]] for own in levels.values()]).T)
    worst_db, passed = lot.judge(trimmer.moved(trimmer.on_levels(moves, trimmer.slopes(moves), levels)))
    return Plan(ladders, float(passed.mean()), worst_db)
