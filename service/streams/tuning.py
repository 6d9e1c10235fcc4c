"""The room that a tuning needs."""

from da_engine.plan import Plan
from service.limits import estimated_bytes, require
from service.settings import Limits

_BYTES_A_ROW = 500
"""The record is held whole, with a sorted and a screened copy."""


def check_size(limits: Limits, plan: Plan, rows: int) -> None:
    needed, fix = estimated_bytes(plan) + _BYTES_A_ROW * rows, "tune a stream with a shorter record"
    require(limits, "max_job_bytes", needed, "fit", "would need about {} bytes of memory", fix)
