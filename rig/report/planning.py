"""The pages of a new design and of a predicted yield."""

from collections.abc import Mapping
from typing import Any

from designs.synthesis.boards import Board
from rig.report.charts import histogram_chart
from rig.report.plots import draw_plots
from rig.report.templates import fill

Data = Mapping[str, Any]


def render_yield(result: Data) -> str:
    lots = {"Untrimmed": result, "Trimmed": result.get("trimmed")}
    return fill("yield", predicted=result, histograms=_histograms(lots, result.get("limit_suppression_db")))


def render_design(result: Data, board: Board, model: Data) -> str:
    limit_db = result["limit_suppression_db"]
    lots = {"Untrimmed": result["untrimmed"], "With the planned trims": result.get("plan")}
    return fill(
        "design",
        result=result,
        predicted=result["untrimmed"],
        schematics=schematics(board),
        plots=draw_plots(
            [],
            model,
            result["band_hz"],
            [{"quantity": "suppression_db", "band_hz": result["band_hz"], "bound": limit_db}],
        ),
        histograms=_histograms(lots, limit_db),
    )


def schematics(board: Board) -> list[tuple[str, list[str]]]:
    from rig.report.schematics import draw_section

    return [(section.title, draw_section(section)) for section in board.sections]


def _histograms(lots: Mapping[str, Data | None], limit_db: float | None) -> list[tuple[str, Data, str]]:
    limits = [] if limit_db is None else [limit_db]
    return [
        (title, lot, histogram_chart(lot["histogram"], "Worst suppression, dB", "Boards", limits))
        for title, lot in lots.items()
        if lot
    ]
