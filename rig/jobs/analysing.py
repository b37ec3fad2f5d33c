"""The jobs for those who have files and no remote-controlled bench."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from designs.catalogue import load_design
from designs.design import Design
from designs.errors import InputError
from designs.quadrature import phase_deg, suppression_db
from designs.stock import Stock, load_stock
from rig.bench.file import parse_bench
from rig.bench.trim_tables import with_strays
from rig.bench.trims import Trim
from rig.diagnose.faults import diagnose, is_plainly_faulty
from rig.files.gathering import Gathered, at_frequencies, gather
from rig.files.reading import Overrides, list_files
from rig.fit.limits import judge
from rig.fit.sweeps import bare_sweep, measured_sweep
from rig.jobs.inputs import Number, PathLike, positive
from rig.jobs.run import design_inputs
from rig.measure.calibration import from_through, uncalibrated
from rig.measure.shots import MANIFEST, load_sweep
from rig.measure.uncertainty import Measurement, calibrated
from rig.results import Analyzed, Column, Sweep
from rig.store.store import Store
from rig.trim.objective import Objective
from rig.trim.selection import select_fewest_changes

# What each kind of instrument is taken to have: crosstalk in dB, and compression.
_ASSUMED = {"scope": (-100.0, 6e-3), "sound": (-75.0, 1e-4), "sweep": (-300.0, 0.0)}
_MOST_FITTED = 150
_WIDEST_GAP = 0.45  # nepers between points, and half of that to a band's edge, for a fit to bridge
_UNCALIBRATED = (
    "The result is uncalibrated: any mismatch of the two channels is in it. U allows for a scope's; a sound card's "
    "can be far more. Give a through capture with --calibration."
)


@dataclass
class _Source:
    measurement: Measurement
    calibrated: bool
    columns: list[Column]
    notes: list[str]
    kind: str = "saved"
    trims: Mapping[str, Trim] = field(default_factory=dict)


def analyze(
    files: PathLike | Sequence[PathLike],
    design: Design | PathLike | None = None,
    *,
    calibration: PathLike | Sequence[PathLike] = (),
    i: str | int | None = None,
    q: str | int | None = None,
    input: str | int | None = None,
    columns: Sequence[str] = (),
    rate: Number | None = None,
    frequencies: Sequence[Number] = (),
    stock: PathLike = "E96",
    store: PathLike | None = None,
) -> Analyzed:
    """Saved waveforms or sweeps. With a `design` they are judged, diagnosed and stored as a run."""
    design, resistors = None if design is None else load_design(design), load_stock(stock)
    named = [None if channel is None else str(channel) for channel in (input, i, q)]
    overrides = Overrides(
        tuple(columns),
        None if rate is None else positive("rate", rate, "Hz"),
        (named[0], named[1], named[2]),
        tuple(positive("frequency", f, "Hz") for f in frequencies),
    )
    paths, through = ([own] if isinstance(own, str | os.PathLike) else list(own) for own in (files, calibration))
    with threadpool_limits(1):
        if saved := _saved_sweeps(paths):
            if through or overrides != Overrides():
                raise InputError("files: a live run's captures bring their own calibration, channels and tones.")
            source = _from_saved(saved, design)
        else:
            source = _from_files(paths, through, overrides, design)
        if design is None:
            return _result(source, bare_sweep(None, source.measurement))
        result = _against(with_strays(design, source.trims.values()), source, resistors)
    records, listing = Store(store), "\n".join(f"{c.file}: {c.column}: {c.role}" for c in source.columns)
    bench = {"source": ", ".join(map(str, [*paths, *through])), "text": listing, "simulated": False}
    run_id = records.begin_run("analyze", design.name, design_inputs(design) | {"bench": bench, "options": {}})
    result = replace(result, run_id=run_id)
    records.end_run(run_id, str(result.verdict), None, result.to_dict(), [])
    return result


def _saved_sweeps(paths: Sequence[PathLike]) -> list[Path]:
    """The manifests of what --save-captures wrote, if that is what the paths are."""
    found: set[Path] = set()
    for path in map(Path, paths):
        if path.name == MANIFEST or path.suffix == ".npz":
            found.add(path.with_name(MANIFEST))
        elif os.path.isdir(path):
            found |= {*path.glob(MANIFEST), *path.glob(f"*/{MANIFEST}")}
    return sorted(found)


def _from_saved(manifests: Sequence[Path], design: Design | None) -> _Source:
    measurement, bench_text = load_sweep(manifests[-1])
    notes = [f"This is the last of {len(manifests)} sweeps. Name another's folder for that."] * (len(manifests) > 1)
    trims = parse_bench(bench_text, design, f"the bench of {manifests[-1]}").trims if design else {}
    is_calibrated = measurement.calibration.method != "none"
    columns = [Column(str(manifests[-1]), "a live run's captures", "I and Q")]
    return _Source(measurement, is_calibrated, columns, notes + [_UNCALIBRATED] * (not is_calibrated), trims=trims)


def _from_files(
    paths: Sequence[PathLike], through: Sequence[PathLike], overrides: Overrides, design: Design | None
) -> _Source:
    references = list_files(through) if through else []
    apart = {os.path.realpath(path) for path in references}
    files = [path for path in list_files(paths) if os.path.realpath(path) not in apart]
    if not files:
        raise InputError("calibration: it is the measurement itself. Capture both channels on the generator for it.")
    found = gather(files, overrides, design.ratio if design else np.ones_like)
    raw = found.gains
    if raw.values.shape[1] == 2:  # nothing says how hard the board was driven
        wanted = np.abs(design.response(raw.frequencies_hz)).max(axis=0) if design else 1
        raw = replace(raw, values=raw.values * (wanted / np.abs(raw.values).max(axis=1))[:, None])
    unknown = uncalibrated(raw)
    if references:
        own = _through(gather(references, overrides, None), found)
        calibration = replace(from_through(at_frequencies(own.gains, raw.frequencies_hz)), level=None)
        found.notes += own.notes
        found.columns += [replace(column, role=f"{column.role}, of the calibration") for column in own.columns]
    else:  # the fit takes the file at its word, and the uncertainty does not
        calibration = replace(unknown, method="file", covariance=0 * unknown.covariance)
    calibration = replace(
        calibration, half_ranges_v=(1.0,) * raw.values.shape[1], setup={"settings": {"full scale": "unknown"}}
    )
    measurement = replace(calibrated(raw, calibration, *_ASSUMED[found.kind], {}), level_known=False)
    if found.stated and not references:
        measurement = replace(
            measurement,
            budget={term: (0 * a, 0 * b) for term, (a, b) in measurement.budget.items()} | {"noise": found.stated},
        )
        found.notes.append("The uncertainties are those that the file states, and no calibration was applied here.")
    elif not references:
        mismatch = calibrated(raw, replace(calibration, covariance=unknown.covariance), -300, 0, {}).budget[
            "calibration"
        ]
        measurement = replace(measurement, budget=dict(measurement.budget) | {"calibration": mismatch})
        found.notes.append(_UNCALIBRATED)
    return _Source(measurement, bool(references), found.columns, found.notes, found.kind)


def _through(through: Gathered, board: Gathered) -> Gathered:
    if (through.kind, through.gains.values.shape[1]) != (board.kind, board.gains.values.shape[1]):
        raise InputError("calibration: it must be of the same kind as the measurement, from the same instrument.")
    if abs(degrees := float(phase_deg(through.gains.ratio[0]))) > 45:
        raise InputError(f"calibration: its channels are {degrees:.0f}° apart. In a through, both see one signal.")
    return through


def _result(source: _Source, sweep: Sweep, notes: Sequence[str] = (), **more: Any) -> Analyzed:
    if not source.calibrated and source.kind != "saved":  # a bound from an assumed mismatch would hide the reading
        points = tuple(replace(point, suppression_better_than_db=None) for point in sweep.points)
        sweep = replace(sweep, points=points, worst_suppression_better_than_db=None)
    return Analyzed(
        **vars(sweep) | ({"channels": None} if source.kind == "sweep" else {}),
        calibrated=source.calibrated,
        columns=tuple(source.columns),
        notes=(*source.notes, *notes),
        **more,
    )


def _against(design: Design, source: _Source, stock: Stock) -> Analyzed:
    whole, (low, high) = source.measurement, design.band_hz
    frequencies = whole.frequencies_hz
    inside = np.flatnonzero((frequencies >= low * 0.9999) & (frequencies <= high * 1.0001))
    if not len(inside):
        raise InputError(
            f"files: they cover {frequencies[0]:.5g} to {frequencies[-1]:.5g} Hz, outside the design's band, "
            f"{low:g} to {high:g} Hz."
        )
    if suppression_db(whole.gains.ratio[inside]).max() < -12 < 12 < suppression_db(design.ratio([low])).min():
        raise InputError("files: Q leads I in them, so the two are exchanged. Name them with --i and --q.")
    near = np.flatnonzero((frequencies > low / 1.25) & (frequencies < high * 1.25))
    fitted = whole.at(near[np.unique(np.linspace(0, len(near) - 1, _MOST_FITTED).round().astype(int))])
    sweep, fit = measured_sweep(design, source.trims, whole, fitted)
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
    result = _result(source, sweep)
    verdict, remarks, limits = judge(design, whole, result, fit if covered else None, unseen)
    diagnosis, selection = diagnose(design, source.trims, fitted), None
    parts = [part for part in design.trims or design.resistors if part not in source.trims]
    faulty = is_plainly_faulty(diagnosis, design, source.trims, fitted)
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
