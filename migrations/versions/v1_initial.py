"""The first schema."""

import secrets
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "1"
down_revision = None

TIME = sa.DateTime(timezone=True)


def _required(name: str, kind: Any) -> sa.Column[Any]:
    return sa.Column(name, kind, nullable=False)


def _resource() -> list[sa.Column[Any]]:
    return [
        _required("id", sa.String),
        _required("owner", sa.String),
        _required("created_at", TIME),
    ]


def _reference(
    table: str, name: str, target: str, ondelete: str | None = None, nullable: bool = True
) -> sa.Column[Any]:
    key = sa.ForeignKey(target, name=f"fk_{table}_{name}", ondelete=ondelete)
    return sa.Column(name, sa.String, key, nullable=nullable)


def _index(table: str, *columns: str) -> None:
    op.create_index(f"ix_{table}_{'_'.join(columns)}", table, list(columns))


def upgrade() -> None:
    op.create_table(
        "streams",
        *_resource(),
        sa.Column("name", sa.String),
        _required("spec_version", sa.Integer),
        _required("unreadable", sa.BigInteger),
        _required("spec", sa.JSON),
        sa.PrimaryKeyConstraint("id", name="pk_streams"),
    )
    _index("streams", "owner", "id")

    op.create_table(
        "jobs",
        *_resource(),
        _required("arrival", sa.BigInteger().with_variant(sa.Integer, "sqlite")),
        _required("kind", sa.String),
        _required("status", sa.String),
        _required("progress", sa.Double),
        sa.Column("started_at", TIME),
        sa.Column("finished_at", TIME),
        _reference("jobs", "stream_id", "streams.id", "CASCADE"),
        _reference("jobs", "parent_id", "jobs.id", "CASCADE"),
        _required("part", sa.Integer),
        _required("turn", sa.BigInteger),
        _required("attempt", sa.Integer),
        _required("attempts_lost", sa.Integer),
        sa.Column("holder", sa.String),
        sa.Column("lease_until", TIME),
        sa.Column("deadline", TIME),
        _required("seconds", sa.Double),
        _required("trimmed", sa.Boolean),
        sa.Column("error", sa.JSON),
        sa.Column("result", sa.JSON),
        _required("request", sa.JSON),
        sa.PrimaryKeyConstraint("arrival", name="pk_jobs"),
        sa.UniqueConstraint("id", name="uq_jobs_id"),
    )
    _index("jobs", "owner", "arrival")
    _index("jobs", "owner", "status")
    _index("jobs", "status", "part", "turn", "arrival")
    _index("jobs", "trimmed", "finished_at")
    _index("jobs", "stream_id", "status", "arrival")
    _index("jobs", "parent_id", "status")
    op.create_index(
        "uq_jobs_one_running_per_stream",
        "jobs",
        ["stream_id"],
        unique=True,
        sqlite_where=sa.text("status = 'running'"),
        postgresql_where=sa.text("status = 'running'"),
    )

    op.create_table(
        "files",
        *_resource(),
        sa.Column("name", sa.String),
        _required("media_type", sa.String),
        _required("size", sa.BigInteger),
        _required("sha256", sa.String),
        _reference("files", "job_id", "jobs.id"),
        _reference("files", "stream_id", "streams.id"),
        sa.PrimaryKeyConstraint("id", name="pk_files"),
    )
    _index("files", "owner", "id")
    _index("files", "job_id")
    _index("files", "stream_id")

    op.create_table(
        "batches",
        sa.Column("number", sa.BigInteger, nullable=False, autoincrement=False),
        _reference("batches", "job_id", "jobs.id", "CASCADE", nullable=False),
        _required("first_cycle", sa.BigInteger),
        _required("unreadable", sa.BigInteger),
        sa.PrimaryKeyConstraint("number", name="pk_batches"),
        sa.UniqueConstraint("job_id", name="uq_batches_job_id"),
    )

    op.create_table(
        "segments",
        _reference("segments", "stream_id", "streams.id", "CASCADE", nullable=False),
        _required("aspect", sa.String),
        _required("last_cycle", sa.BigInteger),
        _required("version", sa.Integer),
        sa.Column("time", sa.Double),
        sa.Column("file_id", sa.String),
        sa.Column("content", sa.LargeBinary),
        sa.PrimaryKeyConstraint("stream_id", "aspect", "last_cycle", name="pk_segments"),
    )

    op.create_table(
        "idempotency_keys",
        _required("owner", sa.String),
        _required("key", sa.String),
        _required("fingerprint", sa.String),
        _required("resource_id", sa.String),
        _required("created_at", TIME),
        sa.PrimaryKeyConstraint("owner", "key", name="pk_idempotency_keys"),
    )
    _index("idempotency_keys", "created_at")

    op.create_table(
        "api_keys",
        *_resource(),
        _required("sha256", sa.String),
        sa.Column("note", sa.String),
        sa.Column("revoked_at", TIME),
        sa.PrimaryKeyConstraint("id", name="pk_api_keys"),
        sa.UniqueConstraint("sha256", name="uq_api_keys_sha256"),
    )

    op.create_table(
        "totals",
        _required("name", sa.String),
        _required("value", sa.BigInteger),
        sa.PrimaryKeyConstraint("name", name="pk_totals"),
    )

    installation = op.create_table(
        "installation",
        _required("id", sa.String),
        sa.Column("tidied_at", TIME),
        sa.PrimaryKeyConstraint("id", name="pk_installation"),
    )
    op.bulk_insert(installation, [{"id": secrets.token_hex(8)}])
