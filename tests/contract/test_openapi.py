import json

from service.api.app import bare_app
from service.api.examples import EXAMPLES
from tests.support.deployments import ROOT
from tests.support.operations import furnish, operations_of

# Programs are written against these. Others may join them, but none may change.
PROMISED = {
    "create_stream": "POST /v1/streams",
    "list_streams": "GET /v1/streams",
    "get_stream": "GET /v1/streams/{stream_id}",
    "delete_stream": "DELETE /v1/streams/{stream_id}",
    "get_state": "GET /v1/streams/{stream_id}/state",
    "get_diagnostics": "GET /v1/streams/{stream_id}/diagnostics",
    "list_history": "GET /v1/streams/{stream_id}/history",
    "list_observations": "GET /v1/streams/{stream_id}/observations",
    "submit_batch": "POST /v1/streams/{stream_id}/batches",
    "retract_batch": "DELETE /v1/streams/{stream_id}/batches/{job_id}",
    "submit_forecast": "POST /v1/streams/{stream_id}/forecasts",
    "submit_reanalysis": "POST /v1/streams/{stream_id}/reanalyses",
    "submit_hindcast": "POST /v1/streams/{stream_id}/hindcasts",
    "submit_tuning": "POST /v1/streams/{stream_id}/tunings",
    "submit_improvement": "POST /v1/streams/{stream_id}/improvements",
    "submit_analysis": "POST /v1/analyses",
    "submit_experiment": "POST /v1/experiments",
    "list_jobs": "GET /v1/jobs",
    "get_job": "GET /v1/jobs/{job_id}",
    "cancel_job": "POST /v1/jobs/{job_id}/cancel",
    "delete_job": "DELETE /v1/jobs/{job_id}",
    "upload_file": "POST /v1/files",
    "list_files": "GET /v1/files",
    "get_file": "GET /v1/files/{file_id}",
    "download_file": "GET /v1/files/{file_id}/content",
    "delete_file": "DELETE /v1/files/{file_id}",
    "list_models": "GET /v1/models",
    "list_methods": "GET /v1/methods",
    "list_presets": "GET /v1/presets",
    "get_preset": "GET /v1/presets/{name}",
    "get_job_report": "GET /v1/jobs/{job_id}/report",
    "get_stream_report": "GET /v1/streams/{stream_id}/report",
    "check_health": "GET /healthz",
    "check_readiness": "GET /readyz",
    "get_metrics": "GET /metrics",
}


def test_the_committed_document_is_the_one_that_the_service_gives(local):
    committed = json.loads((ROOT / "openapi.json").read_text())
    is_current = local().client.get("/openapi.json").json() == committed
    assert is_current, "openapi.json is stale: run make openapi"


def test_operation_ids_do_not_change():
    routes = {each.id: f"{each.method} {each.path}" for each in operations_of(bare_app().openapi())}
    assert PROMISED.items() <= routes.items()


def test_sdks_get_plain_names_and_need_every_field_of_an_answer_but_not_of_a_request():
    schemas = bare_app().openapi()["components"]["schemas"]
    assert {"Job", "JobPage", "Stream", "StoredFile"} <= schemas.keys()
    assert all(name.isalnum() for name in schemas)
    assert {"kind", "files", "findings"} <= set(schemas["BatchResult"]["required"])
    assert set(schemas["StreamSpec"]["required"]) == {"model", "method"}


def test_every_example_works(local):
    service = local()
    ids = furnish(service.client, service.work)
    operations = {each.id: each for each in operations_of(bare_app().openapi())}
    for name in EXAMPLES:
        answer = operations[name].call(service.client, ids)
        if answer.status_code != 201:
            job = service.finish(answer)
            assert job["status"] == "succeeded", (name, job["error"])
