"""Measure and trim 90° phase-difference networks. These names, and no others, are Quadrig's public API.

>>> import quadrig
>>> result = quadrig.trim("lloyd-4", "sim", seed=1)
>>> result.after.to_frame()
"""

from designs import Design, InputError, load_design
from instruments import BenchError
from instruments.roles import Address, Capture, Driver, Timing, Window
from rig.bench.operator import Needle, Operator
from rig.jobs.analysing import analyze
from rig.jobs.crosscheck import crosscheck
from rig.jobs.designing import compare, design
from rig.jobs.doctor import doctor
from rig.jobs.equalising import equalize, split
from rig.jobs.library import designs
from rig.jobs.measuring import calibrate, diagnose, measure, meter, model
from rig.jobs.predicting import plan_trims, predict_yield
from rig.jobs.records import certificate, load_run, push, report, runs, stats
from rig.jobs.station import Station
from rig.jobs.stimulus import stimulus
from rig.jobs.trimming import trim
from rig.results import Sweep
from rig.store.errors import StoreError
from rig.version import VERSION as __version__

__all__ = [
    "Address",
    "BenchError",
    "Capture",
    "Design",
    "Driver",
    "InputError",
    "Needle",
    "Operator",
    "Station",
    "StoreError",
    "Sweep",
    "Timing",
    "Window",
    "__version__",
    "analyze",
    "calibrate",
    "certificate",
    "compare",
    "crosscheck",
    "design",
    "designs",
    "diagnose",
    "doctor",
    "equalize",
    "load_design",
    "load_run",
    "measure",
    "meter",
    "model",
    "plan_trims",
    "predict_yield",
    "push",
    "report",
    "runs",
    "split",
    "stats",
    "stimulus",
    "trim",
]
