"""The report's plots, as SVG. No text of the user's goes into them."""

import base64
import io
import math
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter

Sweep = Mapping[str, Any]
Traces = Sequence[tuple[str, Sweep]]  # the last is the result
_EARLIER, _RESULT, _MODEL, _LIMIT = "#d1802a", "#1763b5", "#7a7f87", "#c0262d"
_STYLE: dict[Any, Any] = {"svg.fonttype": "none", "font.size": 10, "axes.spines.top": False, "axes.spines.right": False}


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
    plots = []
    with matplotlib.rc_context(_STYLE):
        for title, key, unit, shown, limits, limit_label in wanted:
            figure = Figure(figsize=(6.2, 3.6))
            axes = figure.add_axes((0.115, 0.135, 0.865, 0.76))
            axes.plot(*_column(model, key), color=_MODEL, linewidth=1.2, label="model")
            for k, (label, sweep) in enumerate(shown):
                _trace(axes, sweep, key, label, _RESULT if k == len(shown) - 1 else _EARLIER)
            for k, limit in enumerate(limits):
                axes.axhline(limit, color=_LIMIT, linestyle="--", linewidth=1, label=None if k else limit_label)
            if key == "suppression_db":  # the model's nulls go on for ever
                best = max(max(_column(sweep, key)[1]) for _, sweep in shown)
                low = min(*limits, model["worst_suppression_db"], *(min(_column(sweep, key)[1]) for _, sweep in shown))
                axes.set_ylim(low - 3, max(best + 4, min(model["worst_suppression_db"], 120) + 20))
            _frame(axes, band_hz, unit)
            svg = io.BytesIO()
            figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
            plots.append((title, "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()))
    return plots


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


def _frame(axes: Axes, band_hz: Sequence[float], unit: str) -> None:
    low, high = band_hz
    axes.set_xscale("log" if high > 3 * low else "linear")
    if high > 3 * low:
        axes.xaxis.set_major_locator(
            LogLocator(subs=(1, 2, 3, 5) if high < 40 * low else (1, 3) if high < 3e3 * low else (1,))
        )
        axes.xaxis.set_minor_formatter(NullFormatter())
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    margin = (high / low) ** 0.02
    axes.set(xlim=(low / margin, high * margin), xlabel="Frequency, Hz", ylabel=unit)
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.grid(color="#e3e5e8")
    axes.legend(
        loc="lower left", bbox_to_anchor=(0, 1), ncols=5, frameon=False, columnspacing=1.2, handlelength=1.6, fontsize=9
    )
