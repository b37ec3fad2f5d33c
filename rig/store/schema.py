"""The tables as they are today. Each change also needs a numbered step in migrations/versions."""

from sqlalchemy import JSON, Column, Float, ForeignKey, Index, Integer, MetaData, String, Table, Text

REVISION = "quadrig_0001"
metadata = MetaData()

runs = Table(
    "runs",
    metadata,
    Column("number", Integer, primary_key=True),
    Column("id", String(36), nullable=False, unique=True),
    Column("kind", String(20), nullable=False),
    Column("design", Text, nullable=False),
    Column("verdict", String(10), nullable=False),
    Column("started_at", String(32), nullable=False),  # ISO 8601, UTC
    Column("finished_at", String(32)),
    Column("worst_suppression_db", Float),
    Column("message", Text),
    Column("software", Text, nullable=False),
    Column("inputs", JSON, nullable=False),  # the design, netlist and bench files, whole, and the options
    Column("instruments", JSON),
    Column("calibration_ids", JSON),
    Column("result", JSON),
)
sweeps = Table(
    "sweeps",
    metadata,
    Column("number", Integer, primary_key=True),
    Column("run_id", String(36), ForeignKey("runs.id"), nullable=False, index=True),
    Column("label", Text, nullable=False),
    Column("sweep", JSON, nullable=False),
)
calibrations = Table(
    "calibrations",
    metadata,
    Column("id", String(36), primary_key=True),
    Column("setup", String(64), nullable=False),  # a digest of the instruments and settings that it holds for
    Column("taken_at", String(32), nullable=False),
    Column("calibration", JSON, nullable=False),
    Index("ix_calibrations_setup", "setup", "taken_at"),
)
