"""A job that has stored a snapshot of its stream no longer holds the stream."""

import sqlalchemy as sa
from alembic import op

revision = "2"
down_revision = "1"


def upgrade() -> None:
    op.add_column("jobs", sa.Column("snapshot_id", sa.String))
    op.drop_index("ix_jobs_stream_id_status_arrival")
    columns = ["stream_id", "status", "arrival", "snapshot_id"]
    op.create_index("ix_jobs_stream_id_status_arrival_snapshot_id", "jobs", columns)
    name = "uq_jobs_one_running_per_stream"
    holds = sa.text("status = 'running' AND snapshot_id IS NULL")
    op.drop_index(name)
    op.create_index(
        name, "jobs", ["stream_id"], unique=True, sqlite_where=holds, postgresql_where=holds
    )
