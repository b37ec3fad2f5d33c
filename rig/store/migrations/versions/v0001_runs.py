"""Runs with their inputs and sweeps, units, and calibrations."""

import sqlalchemy as sa
from alembic import op

revision = "quadrig_0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "documents",
        sa.Column("digest", sa.String(64), primary_key=True),
        sa.Column("inputs", sa.JSON, nullable=False),
    )
    op.create_table(
        "runs",
        sa.Column("number", sa.Integer, primary_key=True),
        sa.Column("id", sa.String(36), nullable=False, unique=True),
        sa.Column("kind", sa.String(20), nullable=False),
        sa.Column("design", sa.Text, nullable=False),
        sa.Column("verdict", sa.String(10), nullable=False),
        sa.Column("started_at", sa.String(32), nullable=False),
        sa.Column("finished_at", sa.String(32)),
        sa.Column("worst_suppression_db", sa.Float),
        sa.Column("message", sa.Text),
        sa.Column("software", sa.Text, nullable=False),
        sa.Column("inputs_digest", sa.String(64), sa.ForeignKey("documents.digest"), nullable=False),
        sa.Column("instruments", sa.JSON),
        sa.Column("calibration_ids", sa.JSON),
        sa.Column("result", sa.JSON),
    )
    op.create_table(
        "sweeps",
        sa.Column("number", sa.Integer, primary_key=True),
        sa.Column("run_id", sa.String(36), sa.ForeignKey("runs.id"), nullable=False, index=True),
        sa.Column("label", sa.Text, nullable=False),
        sa.Column("sweep", sa.JSON, nullable=False),
    )
    op.create_table(
        "calibrations",
        sa.Column("id", sa.String(36), primary_key=True),
        sa.Column("setup", sa.String(64), nullable=False),
        sa.Column("taken_at", sa.String(32), nullable=False),
        sa.Column("calibration", sa.JSON, nullable=False),
    )
    op.create_index("ix_calibrations_setup", "calibrations", ["setup", "taken_at"])
    op.create_table(
        "units",
        sa.Column("number", sa.Integer, primary_key=True),
        sa.Column("run_id", sa.String(36), sa.ForeignKey("runs.id"), nullable=False, unique=True),
        sa.Column("kind", sa.String(20), nullable=False),
        sa.Column("design", sa.Text, nullable=False),
        sa.Column("serial", sa.Text, nullable=False),
        sa.Column("attempt", sa.Integer, nullable=False),
        sa.Column("verdict", sa.String(10), nullable=False),
        sa.Column("started_at", sa.String(32), nullable=False),
        sa.Column("operator", sa.Text, nullable=False),
        sa.Column("lot", sa.Text, nullable=False),
        sa.Column("station", sa.Text, nullable=False),
        sa.Column("limits_version", sa.Text, nullable=False),
        sa.Column("simulated", sa.Boolean, nullable=False),
        sa.Column("cause", sa.Text),
        sa.Column("suspect", sa.Text),
        sa.Column("figures", sa.JSON),
        sa.Column("trims", sa.JSON),
    )
    op.create_index("ix_units_serial", "units", ["serial", "design", "kind"])
