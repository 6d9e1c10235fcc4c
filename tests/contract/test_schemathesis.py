"""UNDRIFT_TEST_FUZZ=N makes a longer run, with a fresh seed and N cases for each operation."""

import os
import subprocess
import sys

from service.store import keys
from tests.support.operations import furnish, operations_of

CHECKS = (
    "not_a_server_error,status_code_conformance,content_type_conformance,"
    "response_headers_conformance,response_schema_conformance,use_after_free"
)


def test_no_generated_request_meets_a_500_or_an_answer_outside_the_schema(deploy, tmp_path):
    # A generated job may be valid and yet take all day.
    deployment = deploy("production", max_job_seconds=60, max_job_bytes=10**8, lease_seconds=30)
    client = deployment.client
    with deployment.store.writing() as session:
        client.headers["Authorization"] = f"Bearer {keys.create(session, 'fuzzer')[1]}"
    schema, ids = client.get("/openapi.json").json(), furnish(client, lambda: None)
    for operation in operations_of(schema):
        if operation.method == "POST":  # so that the list of jobs has every kind of result
            assert operation.call(client, ids, params={"wait": 140}).is_success, operation.id

    pinned = ", ".join(f'"path.{name}" = "{value}"' for name, value in ids.items() if "_id" in name)
    (tmp_path / "schemathesis.toml").write_text(
        '[parameters]\n"query.wait" = 0\n'
        # Drawing a report takes seconds.
        '[[operations]]\ninclude-path-regex = "report$"\ngeneration.max-examples = 2\n'
        '[[operations]]\nexclude-method = "DELETE"\n'
        f'parameters = {{ {pinned}, "query.wait" = 0 }}\n'
    )
    effort = ["--phases=examples,fuzzing", "--max-examples=8", "--seed=1"]
    if cases := os.environ.get("UNDRIFT_TEST_FUZZ"):
        effort = ["--phases=examples,fuzzing,stateful", f"--max-examples={cases}"]
    command = [
        *(sys.executable, "-m", "schemathesis.cli", "run", f"{deployment.url}/openapi.json"),
        *(f"--checks={CHECKS}", f"--header=Authorization: {client.headers['Authorization']}"),
        *("--suppress-health-check=all", "--max-redirects=0", "--request-timeout=120", *effort),
    ]
    environment = os.environ | {"NO_PROXY": "*", "no_proxy": "*"}
    run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    print(run.stdout)
    assert run.returncode == 0, run.stderr
    assert " ERROR " not in deployment.log, deployment.log.partition(" ERROR ")[2][:3000]
