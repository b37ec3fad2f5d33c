"""The jobs that read the store."""

import gc
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from designs.errors import InputError
from rig.jobs.inputs import PathLike
from rig.jobs.outputs import file_stem, write_file
from rig.store.database import locate
from rig.store.store import Store

if TYPE_CHECKING:
    from rig.production.results import Statistics


def _exists(store: PathLike | None) -> bool:
    place = locate(store)
    return not isinstance(place, Path) or os.path.exists(place)


def existing_store(store: PathLike | None) -> Store:
    """Here a PostgreSQL URL will do too."""
    if not _exists(store):
        raise InputError(f"There is no store at {locate(store)} yet.")
    return Store(store, shared=True)


def runs(*, store: PathLike | None = None, limit: int | None = None) -> list[dict[str, Any]]:
    """A summary of each stored run, newest first."""
    return existing_store(store).list_runs(limit) if _exists(store) else []


def load_run(run: str | int | None = None, *, store: PathLike | None = None) -> dict[str, Any]:
    """All that is stored of a run, by its number or the start of its id; the latest by default."""
    return existing_store(store).load_run(None if run is None else str(run))


def report(run: str | int | None = None, out: PathLike | None = None, *, store: PathLike | None = None) -> Path:
    """Write a run's report as one self-contained HTML page, and return its path."""
    from rig.report.page import render

    record = load_run(run, store=store)
    return write_file(_page_path(out, f"quadrig-{record['id'][:8]}"), render(record), "report")


def certificate(
    serial: str,
    out: PathLike | None = None,
    *,
    attempt: int | None = None,
    design: str | None = None,
    store: PathLike | None = None,
) -> Path:
    """Write a unit's certificate, of its latest attempt unless told, and return its path."""
    from rig.report.production import render_certificate

    records = existing_store(store)
    attempts = records.units(kind="test", serial=serial.strip(), design=design)
    if len(names := sorted({row["design"] for row in attempts})) > 1:
        raise InputError(f"design: {', '.join(names)} each have a unit {serial}. Name one.")
    chosen = [row for row in attempts if attempt in (None, row["attempt"])]
    if not chosen:
        raise InputError(f"serial: the store has no {f'attempt {attempt} at' if attempt else 'test of'} unit {serial}.")
    if chosen[-1]["verdict"] not in ("PASS", "FAIL"):
        raise InputError(
            f"serial: attempt {chosen[-1]['attempt']} at {serial} ended as {chosen[-1]['verdict']}, so it certifies "
            "nothing. Test the unit again, or name an earlier attempt."
        )
    record = records.load_run(chosen[-1]["run_id"])
    path = _page_path(out, f"certificate-{file_stem(serial)}-{record['id'][:8]}")
    return write_file(path, render_certificate(record, attempts), "certificate")


def stats(
    design: str | None = None,
    *,
    lot: str | None = None,
    station: str | None = None,
    since: str | None = None,
    out: PathLike | None = None,
    store: PathLike | None = None,
) -> "Statistics":
    """Yields, causes and capability of one design's units: by default, of the design that was tested last."""
    from rig.production.statistics import statistics

    try:
        start = datetime.fromisoformat(since).astimezone() if since else None
    except ValueError:
        raise InputError(f"since: expected a date such as 2026-03-01 or 2026-03-01T14:00, found {since!r}.") from None
    with _uncollected():
        only = {"design": design, "lot": lot, "station": station}
        rows = existing_store(store).units(start, kind="test", **only) if _exists(store) else []
        design = rows[-1]["design"] if rows else design
        others = sorted({row["design"] for row in rows} - {design})
        notes = [f"The store also has units of {', '.join(others)}. Name a design to see its figures."] * bool(others)
        result = statistics(design, [row for row in rows if row["design"] == design], notes)
        del rows
    if out is None:
        return result
    from rig.report.production import render_statistics

    path = _page_path(out, f"stats-{file_stem(design or 'none')}")
    return replace(result, report=str(write_file(path, render_statistics(result.to_dict()), "report")))


def push(url: str, *, store: PathLike | None = None) -> dict[str, int]:
    """Copy the runs that a PostgreSQL database lacks. Gives the counts `pushed` and `already_there`."""
    from rig.store.push import copy_runs

    if isinstance(locate(url), Path):
        raise InputError("url: expected postgresql://USER@HOST/DATABASE.")
    return copy_runs(existing_store(store).database, Store(url, shared=True).database)


def _page_path(out: PathLike | None, stem: str) -> Path:
    path = Path(out or ".")
    return path / f"{stem}.html" if os.path.isdir(path) else path


@contextmanager
def _uncollected() -> Iterator[None]:
    """A million small lists hold no cycle, and looking for one would take most of the time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
