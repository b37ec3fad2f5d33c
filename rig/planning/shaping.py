"""Delay and step response, before and after an equaliser."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from designs.arrays import Reals
from designs.rational import Rational

Lines = tuple[Reals, Reals, Reals]  # the axis, before and after


@dataclass(frozen=True, eq=False)
class Before:
    frequencies_hz: Reals
    delays_s: Reals
    model: Rational | None  # without one there is no step response

    def steps(self, added: Rational) -> Lines | None:
        if self.model is None:
            return None
        after = self.model * added
        longest = float(np.median(self.delays_s)) + float(np.sum(-2 * (1 / added.poles).real))
        times = np.linspace(0, max(3 * longest, 3 / self.frequencies_hz[-1]), 600)
        return times, self.model.step(times), after.step(times)


def shape_fields(before: Before, added_s: Reals, steps: Lines | None) -> tuple[dict[str, Any], dict[str, Lines]]:
    """The figures of a result, and the lines for its plots."""
    after = before.delays_s + added_s
    fields: dict[str, Any] = {
        "delay_s": float(after.max() + after.min()) / 2,
        "spread_before_s": float(np.ptp(before.delays_s)),
        "spread_after_s": float(np.ptp(after)),
    }
    plots = {"delay": (before.frequencies_hz, before.delays_s, after)}
    if steps is not None:
        plots["step"], final = steps, float(steps[1][-1])
        if abs(final) > 0.3 * np.abs(steps[1]).max():  # a band-pass has no level to overshoot
            for name, line in zip(("before", "after"), steps[1:], strict=True):
                fields[f"overshoot_{name}"] = max(float((line / final).max()) - 1, 0.0)
    return fields, plots
