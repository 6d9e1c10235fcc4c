"""The jobs that keep no state: single analyses and experiments."""

from fastapi import APIRouter, Response

from da_engine.core.errors import InputError
from da_engine.plan import Plan
from da_engine.plan.compatibility import check_compatibility
from da_engine.plan.experiment import check_experiment, count_points, located
from service.api.call import Poster
from service.api.checks import checking
from service.api.jobs import SUBMISSION, Wait, submit
from service.core.errors import TooLarge
from service.intake.analysis import system_of
from service.intake.limits import check_point, require
from service.intake.observations import check_reach, take_in
from service.schemas.requests import AnalysisRequest, ExperimentRequest

router = APIRouter(prefix="/v1")


@router.post("/analyses", tags=["analyses"], **SUBMISSION)
async def submit_analysis(post: Poster, request: AnalysisRequest, wait: Wait = 0) -> Response:
    """Analyse one forecast ensemble, and hand it back in the form in which it came."""

    def check() -> None:
        if not request.has_observations:
            raise InputError("observations", "is required, or else observations_file")
        check_compatibility(system := system_of(request))
        with checking(post) as checker:
            checker.submission(system, request)

    await post.check(check)
    return await submit(post, "analysis", request, wait=wait)


@router.post("/experiments", tags=["experiments"], **SUBMISSION)
async def submit_experiment(post: Poster, request: ExperimentRequest, wait: Wait = 0) -> Response:
    """Compare methods, on a twin or on given observations. Partial results show while it runs."""

    def check() -> None:
        count, fix = count_points(request), "divide them among experiments"
        require(post.limits, "max_sweep_points", count, "sweep", "makes {} points", fix)
        points = check_experiment(request, request.has_observations)
        for point in points:
            try:
                check_point(post.limits, point, request.forecast_steps)
            except InputError as error:
                raise located(request, point, error) from None
        with checking(post) as checker:
            checker.require_small(observations_file=request.observations_file)
            # One point of each run stands for the rest: a sweep seldom changes how rows are read.
            for point in {point.name: point for point in points if not point.truth}.values():
                try:
                    plan = Plan(point.system)
                    check_reach(plan, take_in(plan, request, checker.uploads), lambda: 0)
                except TooLarge:
                    raise
                except InputError as error:
                    raise located(request, point, error) from None

    await post.check(check)
    return await submit(post, "experiment", request, wait=wait)
