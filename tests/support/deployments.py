"""The service as real processes, started by its own command line."""

import os
import re
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path

import httpx
import psutil

from tests.support.servers import RedisServer, eventually

ROOT = Path(__file__).parents[2]
UNDRIFT = Path(sys.executable).with_name("undrift")


def environment(**settings):
    """The tests' environment, with these and no other UNDRIFT_ settings."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith("UNDRIFT_")}
    kept.pop("PYTHONDONTWRITEBYTECODE", None)  # or every process would compile every library anew
    return kept | {f"UNDRIFT_{name.upper()}": str(value) for name, value in settings.items()}


def run_undrift(*arguments, cwd, **settings):
    command = [UNDRIFT, *arguments]
    env = environment(**settings)
    return subprocess.run(command, env=env, cwd=cwd, capture_output=True, text=True, timeout=120)


def alive(processes):
    living = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                living.append(process)
    return living


def with_children(process):
    return [process, *process.children(recursive=True)]


@contextmanager
def frozen(processes):
    def send(number):
        for process in processes:
            with suppress(psutil.NoSuchProcess):
                process.send_signal(number)

    send(signal.SIGSTOP)
    try:
        yield
    finally:
        send(signal.SIGCONT)


def kill(processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()
    eventually(lambda: not alive(processes))


class Deployment:
    """After `start`, `client` talks to it. After `kill` or `stop`, `start` finds the same data."""

    def __init__(self, folder, **settings):
        self.folder = folder
        self.settings = {
            "data_dir": folder / "data",
            "workers": 2,
            "extension": "tests.support.toys",
        } | settings
        # Users start it from their own projects, where a module may share a name with one of ours.
        (folder / "service.py").write_text("raise SystemExit('imported from the wrong place')")
        self.processes = []
        self.client = httpx.Client(timeout=150, trust_env=False)

    def spawn(self, *arguments):
        with (self.folder / "log").open("a") as log:
            process = psutil.Popen(
                [UNDRIFT, *arguments],
                env=environment(**self.settings) | {"PYTHONPATH": str(ROOT)},
                cwd=self.folder,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
            )
        self.processes.append(process)
        return process

    def connect(self, process):
        announced = re.search(r"http://\S+", process.stdout.readline())
        assert announced, self.log
        self.url = self.client.base_url = announced[0]

    @property
    def log(self):
        return (self.folder / "log").read_text()

    @cached_property
    def store(self):
        """Direct access to the rows and files, for what HTTP does not show."""
        from service.core.settings import Settings
        from service.store import Store

        private_broker = f"unix://{self.settings['data_dir']}/broker.sock"
        return Store(Settings(**{"broker_url": private_broker} | self.settings))

    def family(self):
        """Every process of the deployment, parents first."""
        return [p for root in alive(self.processes) for p in with_children(root)]

    def running(self, word):
        """The processes that have `word` as their name or among their arguments."""
        found = []
        for process in self.family():
            with suppress(psutil.NoSuchProcess):
                if word == process.name() or word in process.cmdline():
                    found.append(process)
        return found

    def kill_worker(self):
        """kill -9 of the worker with its pool. Another takes its place."""
        workers = self.running("worker")
        assert workers
        kill([p for worker in workers for p in with_children(worker)])

    def kill(self):
        """kill -9 of every process of the service."""
        kill(self.family())
        self._forget()

    def stop(self):
        """SIGTERM. Gives the exit codes."""
        for process in alive(self.processes):
            process.terminate()
        codes = [process.wait(60) for process in self.processes]
        self._forget()
        return codes

    def close(self):
        self.kill()
        self.client.close()
        if "store" in vars(self):
            self.store.close()

    def _forget(self):
        for process in self.processes:
            process.wait()
            process.stdout.close()
        self.processes.clear()


class Embedded(Deployment):
    def start(self):
        self.supervisor = self.spawn("serve", "--port", "0")
        self.connect(self.supervisor)


class Production(Deployment):
    def __init__(self, folder, postgres, **settings):
        from service.core.settings import Settings
        from service.store.database import connect
        from service.store.schema import migrate

        self.redis = RedisServer()
        urls = {
            "database_url": postgres.new_database(),
            "broker_url": self.redis.url,
            # Behind fsspec's `dir`, a folder takes the same paths through the code as S3 does.
            "storage_url": f"dir://files::file://{folder}/data",
        }
        (folder / "data/files").mkdir(parents=True)
        super().__init__(folder, **urls | settings)
        engine = connect(Settings(**self.settings)).writer
        migrate(engine)
        engine.dispose()

    def start(self):
        self.spawn("worker")
        self.connect(self.spawn("api", "--port", "0"))

    def kill_worker(self):
        super().kill_worker()
        self.spawn("worker")

    def close(self):
        super().close()
        self.redis.stop()
