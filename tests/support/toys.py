"""Routes and handlers that exercise the job protocol, loaded by UNDRIFT_EXTENSION.

A toy job does what its request says. It reports to the test, and is held by it, through files in
the request's `folder`.
"""

import ctypes
import os
import signal
import time
from pathlib import Path
from typing import Any

from fastapi import APIRouter

from da_engine.core.errors import BlowUp, InputError
from service.api.call import Caller, Poster
from service.api.jobs import SUBMISSION, Wait, submit
from service.schemas.results import Result
from service.store.resources import delete_stream
from service.store.tables import Stream
from tests.support.toy_specs import Order
from worker.attempt import FanOut, Outcome

router = APIRouter(prefix="/toys", include_in_schema=False)


@router.post("/streams", status_code=201)
async def create_toy_stream(post: Poster):
    return (await post.create(Stream(owner=post.owner, spec={"applied": []}))).id


@router.get("/streams/{stream_id}")
async def get_applied(call: Caller, stream_id: str):
    return (await call.find(Stream, stream_id)).spec["applied"]


@router.delete("/streams/{stream_id}", status_code=204)
async def delete_toy_stream(call: Caller, stream_id: str):
    await call.write(lambda session: delete_stream(session, call.owner, stream_id))


@router.post("/jobs", **SUBMISSION)
async def submit_toy(post: Poster, body: dict, stream: str | None = None, wait: Wait = 0):
    kind = "toy_sweep" if "parts" in body else "toy"
    return await submit(post, kind, body, wait=wait, stream_id=stream)


@router.post("/uploads", **SUBMISSION)
async def submit_upload(post: Poster, stream: str | None = None, wait: Wait = 0):
    file = await post.spool()
    return await submit(post, "toy", {"shout": file.id}, wait=wait, stream_id=stream)


@router.post("/declared")
async def take_declared(body: Order):
    raise InputError("sensors.0", "is refused by the route")


@router.post("/parsed")
async def take_parsed(post: Poster):
    await post.parse(Order)
    raise InputError("sensors.0", "is refused by the route")


@router.get("/bug")
async def stumble():
    raise RuntimeError("a secret")


class ToyResult(Result):
    value: Any = None
    complete: bool = True


def _obey(attempt, request):
    folder = Path(request.get("folder", "."))
    name = request.get("name")

    def note(event):
        if "folder" in request:
            with (folder / f"{name}.{event}").open("a") as notes:
                print(os.getpid(), file=notes)

    note("started")
    try:
        while request.get("hold") and not (folder / f"{name}.go").exists():
            if request["hold"] != "deaf":
                attempt.progress(0.5)
            time.sleep(0.01)
    finally:
        note("left")
    if "hog" in request:
        # Keeps the interpreter's lock, as numba does.
        ctypes.PyDLL(None).poll(None, 0, round(1000 * request["hog"]))
    match request.get("fail"):
        case "input":
            raise InputError("prior.mean", "is too short")
        case "blow_up":
            raise BlowUp(17)
        case "bug":
            raise RuntimeError("a secret")
        case "die":
            os.kill(os.getpid(), signal.SIGKILL)
    return os.environ.get(request["variable"]) if "variable" in request else request.get("value")


def run_toy(attempt):
    request = attempt.request
    files = {}
    if "shout" in request:
        files["loud"] = attempt.save(
            attempt.path(request["shout"]).read_bytes().upper(), "loud.txt"
        )
    if "save" in request:
        files["saved"] = attempt.save(request["save"].encode(), "saved.txt")
    value = _obey(attempt, request)

    def apply(session):
        stream = session.get_one(Stream, attempt.stream_id)
        stream.spec = {"applied": [*stream.spec["applied"], request.get("name")]}
        session.flush()
        if request.get("fail") == "apply":
            raise InputError("", "cannot be applied")

    return Outcome(ToyResult(kind="toy", value=value), files, apply if attempt.stream_id else None)


def run_part(attempt, request):
    value = _obey(attempt, request)
    return attempt.save(value.encode(), "part").id if isinstance(value, str) else value


def gather(attempt, outputs, complete):
    values = [attempt.path(v).read_text() if isinstance(v, str) else v for v in outputs]
    return Outcome(ToyResult(kind="toy_sweep", value=values, complete=complete))


HANDLERS = {
    "toy": run_toy,
    "toy_sweep": FanOut(lambda attempt: attempt.request["parts"], run_part, gather),
}
