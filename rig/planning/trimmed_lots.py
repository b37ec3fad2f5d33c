"""Trimming a whole lot at once, as a bench with no noise would."""

from collections.abc import Mapping, Sequence

import numpy as np

from designs.arrays import Complexes, Reals
from rig.planning.lots import Lot
from rig.trim.objective import Objective

_STEP = 1e-5
_ROUNDS, _REWEIGHTINGS = 4, 10
_STAY = 0.3  # as in rig.trim.continuous: what settles trims that cancel each other, relative to the leak


class LotTrimmer:
    """Gauss-Newton, each step a minimax by Lawson's reweighted least squares. `moves` are logarithms of factors."""

    def __init__(self, lot: Lot, values: Reals, parts: Sequence[str]) -> None:
        self._lot, self._values, self._objective = lot, values, Objective.for_limits(lot.design)
        self._columns = [lot.design.parts.index(part) for part in parts]
        self.parts = list(parts)

    def moved(self, moves: Reals) -> Reals:
        values = self._values.copy()
        values[:, self._columns] *= np.exp(moves)
        return values

    def trim(self, low: Reals | float, high: Reals | float) -> Reals:
        """The best moves within these bounds, shaped (boards, parts)."""
        moves = np.clip(np.zeros((len(self._values), len(self.parts))), low, high)
        errors = self._errors(moves)
        best, least, weights = moves, np.abs(errors).max(axis=1), np.ones(errors.shape)
        for number in range(_ROUNDS if self.parts else 0):
            if number != _ROUNDS - 1:
                slopes = self.slopes(moves, errors)
            rows = np.concatenate([slopes.real, slopes.imag], axis=2)
            size, pinned = least / (10 if number == 0 else 1), np.zeros(moves.shape)
            chosen, lowest = moves, np.full(len(moves), np.inf)
            for _ in range(_REWEIGHTINGS):
                weighted = rows * np.tile(weights / weights.sum(axis=1, keepdims=True), 2)[:, None]
                stiffness = (_STAY * size[:, None]) ** 2 + 1e-14 + 1e4 * (pinned != 0)
                rest = np.where(pinned > 0, high, np.where(pinned < 0, low, 0)) - moves
                normal = weighted @ rows.mT + stiffness[:, :, None] * np.eye(len(self.parts))
                wanted = stiffness * rest - (weighted @ np.hstack([errors.real, errors.imag])[..., None])[..., 0]
                free = moves + np.linalg.solve(normal, wanted[..., None])[..., 0]
                trial = np.clip(free, low, high)
                pinned = np.sign(free - trial)
                left = np.abs(errors + ((trial - moves)[:, None] @ slopes)[:, 0])
                size = np.minimum(left.max(axis=1), lowest)
                chosen, lowest = np.where((size < lowest)[:, None], trial, chosen), size
                weights = weights * left / (weights * left + 1e-300).max(axis=1, keepdims=True) + 1e-4
            moves, errors = chosen, self._errors(chosen)
            reached = np.abs(errors).max(axis=1)
            best, least = np.where((reached < least)[:, None], moves, best), np.minimum(reached, least)
        return best

    def slopes(self, moves: Reals, errors: Complexes | None = None) -> Complexes:
        """Of the leak, shaped (boards, parts, frequencies)."""
        errors = self._errors(moves) if errors is None else errors
        return np.stack([self._errors(moves + _STEP * unit) - errors for unit in np.eye(len(self.parts))], 1) / _STEP

    def on_levels(self, moves: Reals, slopes: Complexes, levels: Mapping[str, Reals]) -> Reals:
        """Round one trim at a time, coarsest first, while the rest make up for it. The rig's own search does better."""
        rows, moves = np.concatenate([slopes.real, slopes.imag], axis=2), moves.copy()
        normal = rows @ rows.mT
        effect = np.sqrt(np.einsum("bkk->k", normal)) * [np.diff(levels[part]).mean() for part in self.parts]
        order = np.argsort(-effect, kind="stable").tolist()
        for place, k in enumerate(order):
            own, rest = levels[self.parts[k]], order[place + 1 :]
            change = own[np.searchsorted((own[1:] + own[:-1]) / 2, moves[:, k])] - moves[:, k]
            moves[:, k] += change
            others = normal[:, rest][:, :, rest]
            others = others * (1 + 1e-3 * np.eye(len(rest))) + 1e-12 * np.eye(len(rest))
            moves[:, rest] -= np.linalg.solve(others, (normal[:, rest, k] * change[:, None])[..., None])[..., 0]
        return moves

    def _errors(self, moves: Reals) -> Complexes:
        frequencies, objective = self._lot.frequencies_hz, self._objective
        return objective.errors(frequencies, objective.departure(frequencies, self._lot.ratio(self.moved(moves))))
