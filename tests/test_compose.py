"""No container runs here. The file's commands and settings do, with only addresses changed."""

import json
import re
import subprocess
import sys
from contextlib import closing

import yaml

from tests.support.deployments import ROOT, Deployment
from tests.support.playground import Playground
from tests.support.servers import RedisServer, eventually, free_port

COMPOSE = (ROOT / "docker-compose.yml").read_text()
PASSWORD = r"\$\{POSTGRES_PASSWORD:\?[^}]*\}"


def test_only_the_api_is_published_and_no_password_has_a_default():
    services = yaml.safe_load(COMPOSE)["services"]
    assert [name for name in services if "ports" in services[name]] == ["api"]
    assert re.fullmatch(PASSWORD, services["postgres"]["environment"]["POSTGRES_PASSWORD"])


def test_the_commands_and_settings_of_the_compose_file_run_a_job(postgres, tmp_path):
    redis = RedisServer()
    text = re.sub(PASSWORD, "chosen", COMPOSE)
    for named, here in {
        "0.0.0.0": "127.0.0.1",
        "8000": str(free_port()),
        "@postgres:5432": f"@127.0.0.1:{postgres.port}",
        "//redis:6379": f"//127.0.0.1:{redis.port}",
        " /data/": f" {tmp_path}/data/",
    }.items():
        assert named in text
        text = text.replace(named, here)
    services = yaml.safe_load(text)["services"]
    database = services["postgres"]["environment"]
    postgres.execute("CREATE ROLE {POSTGRES_USER} LOGIN".format(**database))
    postgres.execute("CREATE DATABASE {POSTGRES_DB} OWNER {POSTGRES_USER}".format(**database))

    def spawn(name, *command):
        deployment.settings = {"extension": "tests.support.toys"} | {
            variable.removeprefix("UNDRIFT_"): value
            for variable, value in services[name]["environment"].items()
        }
        return deployment.spawn(*command or services[name]["command"])

    try:
        with closing(Deployment(tmp_path)) as deployment:
            key = spawn("migrate", "keys", "create").stdout.read().strip()
            deployment.client.headers["Authorization"] = f"Bearer {key}"
            assert spawn("migrate").wait() == 0, deployment.log
            spawn("worker")
            deployment.connect(spawn("api"))
            _, _, *probe = services["api"]["healthcheck"]["test"]
            subprocess.run([sys.executable, *probe], check=True, env={})
            toys = Playground(deployment, tmp_path)
            saved = toys.finish(toys.submit(save="shared"))["result"]["files"]["saved"]
            assert toys.client.get(saved["url"]).text == "shared"
            assert (tmp_path / "data/files" / saved["id"]).exists()
            ran = eventually(lambda: re.search(r".*Ran toy.*\n", deployment.log))
            assert json.loads(ran[0])["owner"] == "default"
    finally:
        redis.stop()
