"""A user's program, on the SDK that openapi-python-client makes from the OpenAPI document."""

import json
import sys
from pathlib import Path

from undrift_client import AuthenticatedClient, models
from undrift_client.api.files import upload_file
from undrift_client.api.jobs import list_jobs
from undrift_client.api.streams import create_stream, get_state, submit_batch, submit_forecast
from undrift_client.types import File

url, key, record = sys.argv[1:]
spec = models.StreamSpec(
    model=models.Linear(kind="linear", variables=["level"]),
    clock=models.Clock(start=1871),
    prior=models.Prior(mean=0, variance=1e7),
    model_error=models.ModelError(variance=1469.1),
    sensors=[models.LinearSensor(kind="linear", name="volume", weights=[1], variance=15099)],
    method=models.KalmanFilter(kind="kf"),
)
with AuthenticatedClient(url, key) as client, Path(record).open("rb") as payload:
    file = upload_file.sync(client=client, body=File(payload))
    assert isinstance(file, models.StoredFile)
    stream = create_stream.sync(client=client, body=spec)
    assert isinstance(stream, models.Stream)
    body = models.BatchRequest(observations_file=file.id)
    batch = submit_batch.sync(stream.id, client=client, body=body, wait=140)
    assert isinstance(batch.result, models.BatchResult)
    ahead = submit_forecast.sync(
        stream.id, client=client, body=models.ForecastSpec(steps=3), wait=140
    )
    assert isinstance(ahead.result, models.ForecastResult)
    assert list_jobs.sync(client=client).items == [ahead, batch]
    problem = get_state.sync("none", client=client)
    assert isinstance(problem, models.Problem)
    outcome = {
        "assimilated": batch.result.counts.assimilated,
        "level": get_state.sync(stream.id, client=client).mean[0],
        "flow": ahead.result.sensors["volume"].mean[2],
        "refusal": problem.status,
    }
print(json.dumps(outcome))
