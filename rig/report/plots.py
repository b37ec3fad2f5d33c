"""A sweep's plots."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from matplotlib.axes import Axes

from rig.report.charts import EARLIER, LIMIT, MODEL, RESULT, against_frequency

Sweep = Mapping[str, Any]
Traces = Sequence[tuple[str, Sweep]]  # the last is the result


def draw_plots(traces: Traces, model: Sweep, band_hz: Sequence[float], limit_db: float | None) -> list[tuple[str, str]]:
    """Each plot's title and data URI."""
    leak = None if limit_db is None else 10 ** (-limit_db / 20)
    phase = [] if leak is None else [90 + sign * math.degrees(2 * math.atan(leak)) for sign in (-1, 1)]
    wanted = [
        ("Sideband suppression", "suppression_db", "dB", traces, [] if limit_db is None else [limit_db], "limit"),
        ("Phase difference, I against Q", "phase_deg", "degrees", traces, phase, "limit, at equal gains"),
        ("Gain imbalance, I over Q", "gain_db", "dB", traces, [], ""),
    ]
    if len(traces) > 1:
        wanted.insert(
            2, ("Phase difference after trimming", "phase_deg", "degrees", traces[-1:], phase, "limit, at equal gains")
        )
    return [
        (title, against_frequency(partial(_draw, model, key, shown, limits, label), band_hz, unit))
        for title, key, unit, shown, limits, label in wanted
    ]


def _draw(model: Sweep, key: str, shown: Traces, limits: Sequence[float], limit_label: str, axes: Axes) -> None:
    axes.plot(*_column(model, key), color=MODEL if shown else RESULT, linewidth=1.2, label="model")
    for k, (label, sweep) in enumerate(shown):
        _trace(axes, sweep, key, label, RESULT if k == len(shown) - 1 else EARLIER)
    for k, limit in enumerate(limits):
        axes.axhline(limit, color=LIMIT, linestyle="--", linewidth=1, label=None if k else limit_label)
    if key == "suppression_db":  # the model's nulls go on for ever
        seen = [level for _, sweep in shown for level in _column(sweep, key)[1]]
        floor = model["worst_suppression_db"]
        axes.set_ylim(min([*limits, floor, *seen]) - 3, max(max(seen, default=0) + 4, min(floor, 120) + 20))


def _column(sweep: Sweep, key: str) -> tuple[list[float], list[float]]:
    bound = "suppression_better_than_db" if key == "suppression_db" else key
    return [p["frequency_hz"] for p in sweep["points"]], [p.get(bound, p[key]) for p in sweep["points"]]


def _trace(axes: Axes, sweep: Sweep, key: str, label: str, colour: str) -> None:
    x, y = _column(sweep, key)
    bounded = [key == "suppression_db" and "suppression_better_than_db" in p for p in sweep["points"]]
    u = [0 if b else p.get(key.replace("_d", "_u_d"), 0) for p, b in zip(sweep["points"], bounded, strict=True)]
    axes.errorbar(x, y, u, color=colour, marker="o", markersize=3, linewidth=1, elinewidth=0.8, label=label)
    if any(bounded):
        there = [(f, level) for f, level, b in zip(x, y, bounded, strict=True) if b]
        axes.plot(*zip(*there, strict=True), "^", color=colour, markersize=7, label="better than")
