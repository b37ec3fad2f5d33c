"""Files against a design: all that a live sweep gets."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from designs.arrays import in_band
from designs.design import Design
from designs.errors import InputError
from designs.quadrature import suppression_db
from designs.stock import Stock, load_stock
from rig.bench.file import parse_bench
from rig.bench.trim_tables import with_strays
from rig.bench.trims import Trim
from rig.diagnose.faults import diagnose, is_plainly_faulty
from rig.files.sources import Source, as_result
from rig.fit.limits import judge
from rig.fit.sweeps import measured_sweep
from rig.jobs.inputs import PathLike
from rig.jobs.run import design_inputs
from rig.measure.points import bare_sweep
from rig.results import Analyzed
from rig.store.store import Store
from rig.trim.objective import Objective
from rig.trim.selection import select_fewest_changes

_MOST_FITTED = 150
_WIDEST_GAP = 0.45  # nepers between points, and half of that to a band's edge, for a fit to bridge


def judge_and_store(design: Design, source: Source, stock: PathLike, named: str, store: PathLike | None) -> Analyzed:
    """`named` is the paths that the user gave."""
    trims = parse_bench(source.bench_text, design, f"the bench of {named}").trims if source.bench_text else {}
    result = _against(with_strays(design, trims.values()), trims, source, load_stock(stock))
    records, listing = Store(store), "\n".join(f"{c.file}: {c.column}: {c.role}" for c in source.columns)
    bench = {"source": named, "text": listing, "simulated": source.simulated}
    run_id = records.begin_run("analyze", design.name, design_inputs(design) | {"bench": bench, "options": {}})
    result = replace(result, run_id=run_id)
    records.end_run(run_id, str(result.verdict), None, result.to_dict(), [])
    return result


def _against(design: Design, trims: Mapping[str, Trim], source: Source, stock: Stock) -> Analyzed:
    whole, (low, high) = source.measurement, design.band_hz
    frequencies = whole.frequencies_hz
    inside = np.flatnonzero(in_band(frequencies, design.band_hz))
    if not len(inside):
        raise InputError(
            f"files: they cover {frequencies[0]:.5g} to {frequencies[-1]:.5g} Hz, outside the design's band, "
            f"{low:g} to {high:g} Hz."
        )
    if (
        design.kind != "single"
        and suppression_db(whole.gains.ratio[inside]).max() < -12 < 12 < suppression_db(design.ratio([low])).min()
    ):
        raise InputError("files: Q leads I in them, so the two are exchanged. Name them with --i and --q.")
    near = np.flatnonzero((frequencies > low / 1.25) & (frequencies < high * 1.25))
    fitted = whole.at(near[np.unique(np.linspace(0, len(near) - 1, _MOST_FITTED).round().astype(int))])
    sweep, fit = measured_sweep(design, trims, whole, fitted)
    edges = np.log(np.clip(frequencies[near], low, high))
    gaps = np.diff([2 * math.log(low) - edges[0], *edges, 2 * math.log(high) - edges[-1]])
    covered, notes = (
        gaps.max() <= max(_WIDEST_GAP, math.log(high / low) / 12) or source.kind == "saved",
        list(design.warnings),
    )
    if not covered:
        sweep = replace(bare_sweep(design, whole), comparison=sweep.comparison)
        notes.append("The points do not cover the band, so the worst figures and the verdict are of them alone.")
    unseen = {"level_db"} if whole.gains.values.shape[1] == 2 and source.kind != "saved" else set()
    unseen |= {"distortion_db"} if source.kind == "sweep" else set()
    result = as_result(source, sweep)
    verdict, remarks, limits = judge(design, whole, result, fit if covered else None, unseen)
    diagnosis, selection = diagnose(design, trims, fitted), None
    parts = [part for part in design.trims or design.resistors if part not in trims]
    faulty = is_plainly_faulty(diagnosis, design, trims, fitted)
    if verdict == "FAIL" and covered and fit.is_adequate and parts and not faulty:
        selection = select_fewest_changes(fit, whole.codes, parts, Objective.for_limits(design), stock, pad=True)
    return replace(
        result,
        notes=(*result.notes, *notes, *remarks),
        design=design.name,
        verdict=verdict,
        limit_suppression_db=design.limits.suppression_db,
        limits=limits or None,
        diagnosis=diagnosis,
        selection=selection,
    )
