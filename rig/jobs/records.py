"""The jobs that read the store."""

import os
from pathlib import Path
from typing import Any

from designs.errors import InputError
from rig.jobs.inputs import PathLike
from rig.jobs.outputs import write_file
from rig.store.database import store_path
from rig.store.store import Store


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
    return write_file(path, render(record), "report")
