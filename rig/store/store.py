"""Saving and finding runs and calibrations."""

import hashlib
import json
import os
import uuid
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from designs.errors import InputError
from rig.store.database import Database, locate
from rig.store.schema import calibrations, documents, runs, sweeps, units
from rig.version import VERSION

Record = dict[str, Any]
_SUMMARY = ("number", "id", "kind", "design", "verdict", "started_at", "finished_at", "worst_suppression_db", "message")
_OF_UNIT = ("serial", "attempt", "cause", "lot", "station", "operator", "limits_version", "simulated", "figures")
_MOST_CALIBRATIONS = 50


def _stamp(moment: datetime | None = None) -> str:
    return (moment or datetime.now(UTC)).isoformat(timespec="microseconds")


def _digest(setup: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(setup, sort_keys=True).encode()).hexdigest()


def _storable(text: str) -> str:
    """A file's name can hold bytes that are not text."""
    return text.encode(errors="replace").decode().replace("\0", "?")


def _has_id(start: str) -> sa.ColumnElement[bool]:
    return runs.c.id == start if len(start) == 36 else runs.c.id.startswith(start, autoescape=True)


def _begin(connection: sa.Connection, kind: str, design: str, inputs: Record) -> Record:
    """Returns what a unit's row shares with the run's."""
    run_id, digest = str(uuid.uuid4()), _digest(inputs)
    if not connection.scalar(sa.select(documents.c.digest).where(documents.c.digest == digest)):
        connection.execute(documents.insert().values(digest=digest, inputs=inputs))
    row = {"kind": kind, "design": _storable(design), "verdict": "ABORTED", "started_at": _stamp()}
    own = {"message": "The run is still going, or its process was killed.", "software": f"quadrig {VERSION}"}
    connection.execute(runs.insert().values(**row, **own, id=run_id, inputs_digest=digest))
    return row | {"run_id": run_id}


class Store:
    def __init__(self, path: str | os.PathLike[str] | None = None, shared: bool = False) -> None:
        """With `shared`, it may be a PostgreSQL URL."""
        place = locate(path)
        if not (shared or isinstance(place, Path)):
            raise InputError("store: a bench keeps its own file, so that it works offline. `quadrig push` copies it.")
        self.database = Database(place)

    def begin_run(self, kind: str, design: str, inputs: Record) -> str:
        """Stored as ABORTED, which is what it stays if the process is killed."""
        with self.database.transaction() as connection:
            return str(_begin(connection, kind, design, inputs)["run_id"])

    def begin_unit(self, kind: str, design: str, inputs: Record, unit: Record) -> tuple[str, int]:
        """A run on a unit, and the number of this attempt at it."""
        with self.database.transaction() as connection:
            row = _begin(connection, kind, design, inputs) | unit
            same = [units.c[key] == row[key] for key in ("serial", "design", "kind")]
            attempt = (connection.scalar(sa.select(sa.func.max(units.c.attempt)).where(*same)) or 0) + 1
            connection.execute(units.insert().values(**row, attempt=attempt))
        return row["run_id"], attempt

    def note_instruments(self, run_id: str, instruments: Record) -> None:
        self._write(runs.update().where(runs.c.id == run_id).values(instruments=instruments))

    def add_sweep(self, run_id: str, label: str, sweep: Record, calibration_ids: Sequence[str]) -> None:
        self._write(
            sweeps.insert().values(run_id=run_id, label=label, sweep=sweep),
            runs.update().where(runs.c.id == run_id).values(calibration_ids=list(calibration_ids)),
        )

    def end_run(
        self,
        run_id: str,
        verdict: str,
        message: str | None,
        result: Record | None,
        calibration_ids: Sequence[str],
        unit: Record | None = None,
    ) -> None:
        """`unit` holds the summary of a run on a unit."""
        final = (result or {}).get("after") or (result or {}).get("sweep") or result or {}
        values: Record = {
            "verdict": verdict,
            "message": message and _storable(message),
            "result": result,
            "finished_at": _stamp(),
        }
        values |= {"worst_suppression_db": final.get("worst_suppression_db"), "calibration_ids": list(calibration_ids)}
        self._write(
            runs.update().where(runs.c.id == run_id).values(values),
            units.update().where(units.c.run_id == run_id).values(**unit or {}, verdict=verdict),
        )

    def list_runs(self, limit: int | None = None) -> list[Record]:
        """Newest first."""
        query = sa.select(*runs.c[_SUMMARY], *units.c[_OF_UNIT]).select_from(runs.outerjoin(units))
        found = self._read(query.order_by(runs.c.number.desc()).limit(limit))
        return [row | {"figures": row["figures"] and {k: own[0] for k, own in row["figures"].items()}} for row in found]

    def units(self, since: datetime | None = None, **equal: str | None) -> list[Record]:
        """Rows of the table of units, oldest first. A filter of None takes all."""
        tests = [units.c[key] == _storable(value) for key, value in equal.items() if value is not None]
        tests += [units.c.started_at >= _stamp(since.astimezone(UTC))] if since else []
        return sorted(self._read(sa.select(units).where(*tests)), key=lambda row: row["started_at"])

    def baseline(self, design: str, serial: str, station: str) -> Record | None:
        """The result that a reference unit is compared with."""
        found = self.units(kind="baseline", design=design, serial=serial, station=station, verdict="PASS")
        return self.load_run(found[-1]["run_id"])["result"] if found else None

    def load_run(self, name: str | None = None) -> Record:
        """A whole run, by its number or the start of its id; the latest if there is no name."""
        query = sa.select(*(c for c in runs.c if c.name != "inputs_digest"), documents.c.inputs)
        query = query.select_from(runs.join(documents)).order_by(runs.c.number.desc()).limit(2 if name else 1)
        if name:
            is_number = name.isascii() and name.isdigit() and len(name) < 8
            query = query.where(runs.c.number == int(name) if is_number else _has_id(_storable(name).lower()))
        found = self._read(query)
        if len(found) != 1:
            problem = f"{'more than one' if found else 'no'} run {name}" if name else "no runs yet"
            raise InputError(f"The store {self.database.name} has {problem}. `quadrig runs` lists them.")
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
        with self.database.transaction() as connection:
            for statement in statements:
                connection.execute(statement)

    def _read(self, query: sa.Executable) -> list[Record]:
        with self.database.transaction(write=False) as connection:
            rows = connection.execute(query)
            keys = list(rows.keys())
            return [dict(zip(keys, row, strict=True)) for row in rows]
