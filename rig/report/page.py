"""A stored run as one HTML page."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

from jinja2 import Environment, PackageLoader

from designs.files.quantities import format_quantity
from rig.report.figures import plus_minus, suppression_text
from rig.report.plots import Traces, draw_plots


def render(run: Mapping[str, Any]) -> str:
    environment = Environment(
        loader=PackageLoader("rig.report", "."), autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {
        "quantity": format_quantity,
        "pm": plus_minus,
        "when": lambda stamp: datetime.fromisoformat(stamp).strftime("%Y-%m-%d %H:%M:%S UTC"),
        "suppression": lambda p, worst="": suppression_text(
            *(p.get(f"{worst}suppression_{key}") for key in ("db", "u_db", "better_than_db"))
        ),
    }
    inputs, result, traces = run["inputs"], run["result"] or {}, _traces(run)
    plots = draw_plots(traces, inputs["model"], inputs["band_hz"], inputs["limit_suppression_db"]) if traces else []
    return environment.get_template("page.html").render(
        run=run,
        inputs=inputs,
        result=result,
        traces=traces,
        final=traces[-1][1] if traces else None,
        diagnosis=result if run["kind"] == "diagnose" else result.get("diagnosis"),
        plots=plots,
    )


def _traces(run: Mapping[str, Any]) -> Traces:
    """The first sweep and the last."""
    sweeps = [(row["label"], row["sweep"]) for row in run["sweeps"]]
    if run["result"] and run["result"].get("passes"):
        return [("before", run["result"]["before"]), ("after", run["result"]["after"])]
    return sweeps[:1] + sweeps[1:][-1:]
