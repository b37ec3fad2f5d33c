"""Copying a station's runs to a shared database. A run arrives whole or not at all, so it can be stopped anywhere."""

from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import insert

from rig.store.database import Database
from rig.store.schema import calibrations, documents, runs, sweeps, units

BATCH = 200
Rows = list[dict[str, Any]]


def copy_runs(source: Database, target: Database) -> dict[str, int]:
    counts, after = {"pushed": 0, "already_there": 0}, 0
    while True:
        with source.transaction(write=False) as here:
            query = sa.select(runs.c.number, runs.c.id, runs.c.finished_at).where(runs.c.number > after)
            batch = here.execute(query.order_by(runs.c.number).limit(BATCH)).all()
        if not batch:
            return counts
        after = batch[-1].number
        with target.transaction() as there:
            query = sa.select(runs.c.id, runs.c.finished_at).where(runs.c.id.in_([row.id for row in batch]))
            ended = {row.id: row.finished_at for row in there.execute(query)}
            # A run that was pushed while it was still going is pushed again once it has ended.
            wanted = [row.id for row in batch if row.id not in ended or (row.finished_at or "") > (ended[row.id] or "")]
            if wanted:
                _write(there, wanted, _read(source, wanted))
        counts["pushed"] += len(wanted)
        counts["already_there"] += len(batch) - len(wanted)


def _read(source: Database, ids: Sequence[str]) -> dict[sa.Table, Rows]:
    """In an order that the foreign keys allow."""
    with source.transaction(write=False) as connection:

        def rows(key: sa.Column[str], wanted: Sequence[str]) -> Rows:
            query = sa.select(key.table).where(key.in_(set(wanted))).order_by(*key.table.primary_key)
            return [{k: v for k, v in row.items() if k != "number"} for row in connection.execute(query).mappings()]

        own = rows(runs.c.id, ids)
        return {
            documents: rows(documents.c.digest, [row["inputs_digest"] for row in own]),
            calibrations: rows(calibrations.c.id, [one for row in own for one in row["calibration_ids"] or ()]),
            runs: own,
            sweeps: rows(sweeps.c.run_id, ids),
            units: rows(units.c.run_id, ids),
        }


def _write(connection: sa.Connection, ids: Sequence[str], tables: dict[sa.Table, Rows]) -> None:
    for key in (units.c.run_id, sweeps.c.run_id, runs.c.id):
        connection.execute(key.table.delete().where(key.in_(ids)))
    for table, rows in tables.items():
        if rows:
            connection.execute(insert(table).on_conflict_do_nothing(), rows)
