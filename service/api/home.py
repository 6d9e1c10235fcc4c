"""The home page, and what its buttons do."""

from typing import Annotated

from fastapi import APIRouter, Query, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import RedirectResponse

from service.api.call import Caller, Poster
from service.api.catalogue import get_preset
from service.api.jobs import cancel_job
from service.api.sign_in import COOKIE
from service.api.submissions import check_and_submit
from service.jobs.kinds import KINDS
from service.presets import Preset, presets
from service.reports.overview import PAGE, job_lines, stream_lines
from service.reports.page import respond
from service.store.resources import ID_PATTERN

_FAMILIES = {
    "lorenz": "Standard benchmarks",
    "plazas": "Bias and parameters together (Plazas 2024)",
    "three-models": "Three models of bias",
    "howes": "4D-Var with a wrong model (Howes 2016)",
    "ren": "Model error with memory (Ren 2022)",
    "": "Others",
}

router = APIRouter(include_in_schema=False)


@router.get("/")
def home_page(
    call: Caller,
    streams: Annotated[str | None, Query(pattern=ID_PATTERN)] = None,
    jobs: Annotated[int | None, Query(ge=1, lt=2**63)] = None,
) -> Response:
    """`streams` and `jobs` are cursors."""
    with call.store.reading() as session:
        its_streams = stream_lines(session, call.owner, streams)
        its_jobs = job_lines(session, call.owner, jobs)
    return respond(
        call.request,
        "home.html",
        streams=its_streams[:PAGE],
        older_streams=its_streams[PAGE - 1].id if its_streams[PAGE:] else None,
        jobs=its_jobs[:PAGE],
        older_jobs=its_jobs[PAGE - 1].arrival if its_jobs[PAGE:] else None,
        presets=_preset_families(),
        owner=call.owner,
        is_signed_in=COOKIE in call.request.cookies,
    )


@router.post("/presets/{name}/run")
async def run_preset(post: Poster, name: str) -> Response:
    request = await run_in_threadpool(get_preset, name)
    named = request.model_copy(update={"name": request.name or name})
    accepted = await check_and_submit(post, KINDS["experiment"], named)
    return RedirectResponse(f"{accepted.headers['location']}/report", 303)


@router.post("/jobs/{job_id}/cancel")
async def cancel_from_page(post: Poster, job_id: str) -> Response:
    await cancel_job(post, job_id)
    return RedirectResponse(f"/v1/jobs/{job_id}/report", 303)


def _preset_families() -> dict[str, list[Preset]]:
    """By heading. The start of a preset's name says whose study it is from."""
    families: dict[str, list[Preset]] = {heading: [] for heading in _FAMILIES.values()}
    for name, preset in presets().items():
        heading = next(words for start, words in _FAMILIES.items() if name.startswith(start))
        families[heading].append(preset)
    return {heading: members for heading, members in families.items() if members}
