"""The jobs that read the store."""

import os
from pathlib import Path
from typing import Any

from designs.errors import InputError
from rig.store.database import store_path
from rig.store.store import Store

PathLike = str | os.PathLike[str]


def runs(*, store: PathLike | None = None, limit: int | None = None) -> list[dict[str, Any]]:
    """A summary of each stored run, newest first."""
    return Store(store).list_runs(limit) if os.path.exists(store_path(store)) else []


def load_run(run: str | int | None = None, *, store: PathLike | None = None) -> dict[str, Any]:
    """All that is stored of a run, by its number or the start of its id; the latest by default."""
    if not os.path.exists(store_path(store)):
        raise InputError(f"There is no store at {store_path(store)} yet.")
    return Store(store).load_run(None if run is None else str(run))


def report(run: str | int | None = None, out: PathLike | None = None, *, store: PathLike | None = None) -> Path:
    """Write a run's report as one self-contained HTML page, and return its path."""
    from rig.report.page import render

    record = load_run(run, store=store)
    path = Path(out or ".")
    if os.path.isdir(path):
        path /= f"quadrig-{record['id'][:8]}.html"
    if os.path.exists(path) and os.path.samefile(path, store_path(store)):
        raise InputError(f"{path}: that is the store. Name another file for the report.")
    page = render(record)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(page, encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"{path}: cannot write the report: {error.strerror}.") from None
    return path
