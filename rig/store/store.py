"""Saving and finding runs and calibrations."""

import hashlib
import json
import os
import uuid
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa

from designs.errors import InputError
from rig.store.database import Database, store_path
from rig.store.schema import calibrations, runs, sweeps
from rig.version import VERSION

Record = dict[str, Any]
_SUMMARY = ("number", "id", "kind", "design", "verdict", "started_at", "finished_at", "worst_suppression_db", "message")
_MOST_CALIBRATIONS = 50


def _stamp(moment: datetime | None = None) -> str:
    return (moment or datetime.now(UTC)).isoformat(timespec="microseconds")


def _digest(setup: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(setup, sort_keys=True).encode()).hexdigest()


def _storable(text: str) -> str:
    """A file's name can hold bytes that are not text."""
    return text.encode(errors="replace").decode()


class Store:
    def __init__(self, path: str | os.PathLike[str] | None = None) -> None:
        self._database = Database(store_path(path))

    def begin_run(self, kind: str, design: str, inputs: Record) -> str:
        """Stored as ABORTED, which is what it stays if the process is killed."""
        run_id = str(uuid.uuid4())
        row = {"id": run_id, "kind": kind, "design": _storable(design), "verdict": "ABORTED", "started_at": _stamp()}
        row |= {"message": "The run is still going, or its process was killed.", "software": f"quadrig {VERSION}"}
        self._write(runs.insert().values(**row, inputs=inputs))
        return run_id

    def note_instruments(self, run_id: str, instruments: Record) -> None:
        self._write(runs.update().where(runs.c.id == run_id).values(instruments=instruments))

    def add_sweep(self, run_id: str, label: str, sweep: Record, calibration_ids: Sequence[str]) -> None:
        self._write(
            sweeps.insert().values(run_id=run_id, label=label, sweep=sweep),
            runs.update().where(runs.c.id == run_id).values(calibration_ids=list(calibration_ids)),
        )

    def end_run(
        self, run_id: str, verdict: str, message: str | None, result: Record | None, calibration_ids: Sequence[str]
    ) -> None:
        final = (result or {}).get("after") or (result or {}).get("sweep") or result or {}
        values: Record = {
            "verdict": verdict,
            "message": message and _storable(message),
            "result": result,
            "finished_at": _stamp(),
        }
        values |= {"worst_suppression_db": final.get("worst_suppression_db"), "calibration_ids": list(calibration_ids)}
        self._write(runs.update().where(runs.c.id == run_id).values(values))

    def list_runs(self, limit: int | None = None) -> list[Record]:
        """Newest first."""
        return self._read(sa.select(*(runs.c[name] for name in _SUMMARY)).order_by(runs.c.number.desc()).limit(limit))

    def load_run(self, name: str | None = None) -> Record:
        """A whole run, by its number or the start of its id; the latest if there is no name."""
        query = sa.select(runs).order_by(runs.c.number.desc()).limit(2 if name else 1)
        if name:
            is_number = name.isascii() and name.isdigit() and len(name) < 8
            query = query.where(
                runs.c.number == int(name) if is_number else runs.c.id.startswith(name.lower(), autoescape=True)
            )
        found = self._read(query)
        if len(found) != 1:
            problem = f"{'more than one' if found else 'no'} run {name}" if name else "no runs yet"
            raise InputError(f"The store {self._database.path} has {problem}. `quadrig runs` lists them.")
        run = found[0]
        own = sa.select(sweeps.c.label, sweeps.c.sweep).where(sweeps.c.run_id == run["id"]).order_by(sweeps.c.number)
        used = sa.select(calibrations).where(calibrations.c.id.in_(run["calibration_ids"] or []))
        return run | {"sweeps": self._read(own), "calibrations": [row["calibration"] for row in self._read(used)]}

    def add_calibration(self, calibration: Record) -> None:
        taken_at = _stamp(datetime.fromisoformat(calibration["taken_at"]))
        row = {"id": calibration["id"], "setup": _digest(calibration["setup"]), "taken_at": taken_at}
        self._write(calibrations.insert().values(**row, calibration=calibration))

    def calibrations(self, setup: Record, since: datetime) -> list[Record]:
        """Those for exactly this setup, newest first."""
        query = sa.select(calibrations).where(
            calibrations.c.setup == _digest(setup), calibrations.c.taken_at > _stamp(since)
        )
        rows = self._read(query.order_by(calibrations.c.taken_at.desc()).limit(_MOST_CALIBRATIONS))
        return [row["calibration"] for row in rows]

    def _write(self, *statements: sa.Executable) -> None:
        with self._database.transaction() as connection:
            for statement in statements:
                connection.execute(statement)

    def _read(self, query: sa.Executable) -> list[Record]:
        with self._database.transaction(write=False) as connection:
            return [dict(row) for row in connection.execute(query).mappings()]
