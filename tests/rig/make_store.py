"""Writes a fixture of today's store, with a run of each kind: python -m tests.rig.make_store NAME."""

import sqlite3
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import quadrig

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        bench, few = "sim:digitizer=rigol-dho800", {"store": folder, "points": 7}
        quadrig.calibrate("lloyd-4", bench, **few)
        quadrig.measure("lloyd-4", bench, **few)
        quadrig.trim("lloyd-4", bench, **few)
        with suppress(quadrig.BenchError):
            quadrig.measure("lloyd-4", f"{bench},fault=XA:dead", **few)
        for trim in (False, True):
            with quadrig.Station("lloyd-4", bench, trim=trim, operator_name="A", lot="L1", station="S1", **few) as own:
                own.check_reference("REF")
                own.test("007")
        lines = sqlite3.connect(Path(folder, "quadrig.sqlite")).iterdump()
        with Path(__file__).with_name("stores").joinpath(f"{sys.argv[1]}.sql").open("x", encoding="utf-8") as file:
            file.writelines(f"{line}\n" for line in lines)
