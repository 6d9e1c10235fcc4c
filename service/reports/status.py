"""What any job's report says, and all that it says until the job has succeeded."""

from service.reports import tables
from service.reports.page import Report, Section
from service.reports.words import moment
from service.store.tables import Job


def job_outline(job: Job, name: str | None) -> Report:
    kind = job.kind.capitalize()
    report = Report(kind, name or kind, job.id, status=job.status, progress=job.progress)
    report.facts["Submitted"] = moment(job.created_at.replace(microsecond=0))
    if job.started_at and job.finished_at:
        seconds = (job.finished_at - job.started_at).total_seconds()
        report.facts["Took"] = f"{seconds:,.1f} s" if seconds >= 1 else f"{1000 * seconds:.0f} ms"
    if job.stream_id:
        report.links["The stream's report"] = f"/v1/streams/{job.stream_id}/report"
    report.error = job.error["detail"] if job.error else None
    if job.status != "succeeded" and job.result and "trials_done" in job.result:
        note = f"From {job.result['trials_done']:,} of {job.result['trials']:,} trials."
        report.sections.append(Section("So far", [tables.scores(job.result)], note))
    return report
