"""Select-on-test: the fixed resistors to solder in."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Literal

import numpy as np

from designs.arrays import Reals
from designs.files.quantities import format_quantity
from designs.quadrature import suppression_db
from designs.stock import Stock
from rig.bench.trims import UNIFORM
from rig.fit.board import BoardFit
from rig.fit.unknowns import Codes
from rig.results import Resistor, Selection
from rig.trim.continuous import best_values, unlimited
from rig.trim.discrete import Chooser, Options
from rig.trim.objective import Objective
from rig.trim.subsets import growing_subsets

Action = Literal["single", "series", "parallel", "add-series", "add-parallel"]
_PAIR_PRICE = 0.004  # a second resistor must gain 0.035 dB
_NEAR = 0.2  # nepers either side of the wanted value
_MOST_OPTIONS = 1500
_WORDS = {
    "single": "{}",
    "series": "{} + {} in series",
    "parallel": "{} ∥ {} in parallel",
    "add-series": "keep it, and add {} in series",
    "add-parallel": "keep it, and add {} in parallel",
}


@dataclass(frozen=True)
class _Way:
    action: Action
    values_ohms: tuple[float, ...]
    ohms: float


def select_replacements(
    fit: BoardFit, codes: Codes, parts: Sequence[str], objective: Objective, stock: Stock, pairs: bool
) -> Selection:
    """Fixed resistors to take the place of the trim hardware."""
    values = fit.values(codes)
    ideal = best_values(fit, values, unlimited(values, fit, tuple(parts)), objective)
    ways = {part: _replacements(stock, ideal[fit.unknowns.index[part]], pairs) for part in parts}
    return _select(fit, codes, ways, ideal, objective, stock)


def select_fewest_changes(
    fit: BoardFit, codes: Codes, parts: Sequence[str], objective: Objective, stock: Stock, pad: bool
) -> Selection:
    """The fewest of `parts` to change for the limit, or all that help if it cannot be met.

    With `pad` a part stays and gets a resistor in series or parallel. That is far surer than a new part: the
    measurement gives the change needed, not the part's own value, and the small resistor's tolerance hardly counts.
    """
    values, index, grid = fit.values(codes), fit.unknowns.index, objective.grid_hz(fit.design)
    goal = objective.departure(
        grid, fit.ratio(grid, best_values(fit, values, unlimited(values, fit, tuple(parts)), objective))
    )
    ratio, slopes, _ = fit.linearise(grid, values)
    wanted, moves = (objective.errors(grid, x) for x in (goal - objective.departure(grid, ratio), slopes.T))

    def attempt(subset: tuple[str, ...], ideal: Reals) -> Selection:
        ways = {
            part: _pads(stock, values[k], ideal[k]) if pad else _replacements(stock, ideal[k], pairs=False)
            for part in subset
            for k in [index[part]]
        }
        return _select(fit, codes, ways, ideal, objective, stock)

    tried = []
    for _, subsets in islice(growing_subsets({part: moves[index[part]] for part in parts}, wanted[None], 1e-5), 24):
        ideals = [best_values(fit, values, unlimited(values, fit, subset), objective) for subset in subsets[:5]]
        best = int(
            np.argmin([objective.cost(grid, objective.departure(grid, fit.ratio(grid, ideal))) for ideal in ideals])
        )
        tried.append(attempt(subsets[best], ideals[best]))
        limit = fit.design.limits.suppression_db
        if (
            limit is not None
            and (tried[-1].likely_suppression_db if pad else tried[-1].predicted_suppression_db) >= limit
        ):
            return tried[-1]
    most = max(selection.predicted_suppression_db for selection in tried)
    return next(selection for selection in tried if selection.predicted_suppression_db > most - 0.1)


def _replacements(stock: Stock, ohms: float, pairs: bool) -> list[_Way]:
    values = np.array(stock.values)
    distance = np.abs(np.log(values / ohms))
    ways = [_Way("single", (v,), v) for v in values[distance <= max(_NEAR, distance.min())].tolist()]
    near = values[(values > ohms / 1000) & (values < ohms * 1000)]
    a, b = (near[k] for k in np.triu_indices(len(near) if pairs else 0))
    forms: list[tuple[Action, Reals]] = [("series", a + b), ("parallel", a * b / (a + b))]
    for action, total in forms:
        # One pair to each narrow slot, the most lopsided: then only one resistor's tolerance matters.
        place = np.log(total / ohms)
        order = np.flatnonzero(np.abs(place) < max(_NEAR, np.abs(place).min(initial=0) * 1.01))
        order = order[np.argsort(a[order] / b[order], kind="stable")]
        slots = np.rint(np.arcsinh(place[order] / 0.003) * _MOST_OPTIONS / 20)
        for k in order[np.unique(slots, return_index=True)[1]]:
            ways.append(
                _Way(
                    action,
                    (float(b[k]), float(a[k])) if action == "series" else (float(a[k]), float(b[k])),
                    float(total[k]),
                )
            )
    return ways


def _pads(stock: Stock, present: float, ohms: float) -> list[_Way]:
    ways = [_Way("add-series", (v,), present + v) for v in stock.values]
    ways += [_Way("add-parallel", (v,), present * v / (present + v)) for v in stock.values]
    ways.sort(key=lambda way: abs(np.log(way.ohms / ohms)))
    return ways[:_MOST_OPTIONS]


def _select(
    fit: BoardFit, codes: Codes, ways: Mapping[str, list[_Way]], ideal: Reals, objective: Objective, stock: Stock
) -> Selection:
    values, reach = fit.unknowns.values(fit.theta, codes)
    index, counts = fit.unknowns.index, dict(zip(stock.values, stock.counts, strict=True))
    ways = dict(ways)
    while True:
        exact = {part: _options(own, fit.draws.shape[1]) for part, own in ways.items()}
        # The choice takes every value as marked. Tolerances would only blur which choice is best.
        choice = Chooser(fit, values, 0 * reach, exact, objective).choose(ideal)
        chosen = {part: ways[part][pick] for part, pick in choice.picks.items()}
        used = Counter(ohms for way in chosen.values() for ohms in way.values_ohms)
        short = next((ohms for ohms, count in used.items() if count > counts[ohms]), None)
        others = {
            p: [w for w in ways[p] if short not in w.values_ohms]
            for p, way in chosen.items()
            if short in way.values_ohms
        }
        loser = max(others, key=lambda part: len(others[part]), default=None)
        if loser is None or not others[loser]:
            break
        ways[loser] = others[loser]
    grid = fit.design.grid_hz(121)
    ratio, slopes, shapes = fit.linearise(grid, choice.values)
    rng = np.random.default_rng(0)
    theta = fit.root_covariance @ rng.standard_normal((len(fit.theta), 1000))
    errors = reach @ theta
    for part, way in chosen.items():
        power = -1 if way.action.endswith("parallel") else 1
        shares = (np.array(way.values_ohms) / way.ohms) ** power
        new = shares @ rng.standard_normal((len(shares), errors.shape[1])) * stock.tolerance * UNIFORM
        errors[index[part]] = new + errors[index[part]] * (1 - shares.sum())
    ratio = fit.design.aligned(grid, ratio)
    spread = suppression_db(ratio[:, None] * np.exp(slopes @ errors + shapes @ theta)).min(axis=0)
    predicted, limit = float(suppression_db(ratio).min()), fit.design.limits.suppression_db
    resistors = tuple(
        Resistor(
            part=part,
            action=way.action,
            values_ohms=way.values_ohms,
            ohms=float(way.ohms),
            description=_WORDS[way.action].format(*(format_quantity(ohms, "Ω") for ohms in way.values_ohms)),
        )
        for part, way in chosen.items()
    )
    return Selection(
        stock=stock.name,
        resistors=resistors,
        predicted_suppression_db=predicted,
        likely_suppression_db=min(float(np.percentile(spread, 5)), predicted),
        meets_limit=(limit is None or predicted >= limit) and short is None,
    )


def _options(ways: list[_Way], draws: int) -> Options:
    prices = [_PAIR_PRICE * (len(way.values_ohms) - 1) for way in ways]
    return Options(np.array([way.ohms for way in ways]), np.zeros((len(ways), draws)), np.array(prices))
