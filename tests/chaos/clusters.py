"""The two set-ups, with a method for each thing that can be done to them.

Every process that is harmed was started here, and is found through its handle or its parent's.
"""

import signal
import time
from contextlib import suppress

import httpx
import psutil
from redis import Redis
from sqlalchemy import func, select

from service.store import OUTAGES, keys
from service.store.tables import UNFINISHED, Job
from tests.support.deployments import Embedded, Production, frozen, kill, with_children
from tests.support.servers import PostgresServer, eventually, free_port

LEASE_SECONDS = 4
PATIENCE_SECONDS = 600
_DOWN_SECONDS = 2


class Cluster:
    """Each fault leaves the service able to recover, though it may not have yet."""

    def __init__(self, deployment, ports, rng):
        self.deployment, self.ports, self.rng = deployment, ports, rng
        self.urls = [f"http://127.0.0.1:{port}" for port in ports]
        self.client = deployment.client
        # Through a link, the file store can be taken away and put back in one step.
        self._files = deployment.settings["data_dir"] / "files"
        self._files.parent.mkdir(exist_ok=True)
        with suppress(FileNotFoundError):
            self._files.rmdir()
        (deployment.folder / "sound").mkdir()
        (deployment.folder / "broken").touch()
        self._point_files_at("sound")

    def slow_down_batches(self):
        """Before the start. A few batches would leave the workers idle at nearly every fault."""
        self.deployment.settings["extension"] = "tests.support.stalling"
        (self.deployment.folder / "linger").touch()

    def make_key(self):
        with self.deployment.store.writing() as session:
            self.client.headers["Authorization"] = f"Bearer {keys.create(session, 'chaos')[1]}"

    def await_ready(self):
        self.mend_until(lambda: all(self._readiness(u).get("status") == "ok" for u in self.urls))

    def running(self):
        with suppress(*OUTAGES), self.deployment.store.reading() as session:
            attempts = select(Job.id, Job.attempt).where(Job.holder.is_not(None))
            return set(session.execute(attempts))
        return set()

    def mend_until(self, condition):
        """A process may die well after the fault that doomed it."""
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not (value := condition()):
            assert time.monotonic() < deadline, "the service did not recover"
            self.mend()
            time.sleep(0.5)
        return value

    def backlog(self):
        with self.deployment.store.reading() as session:
            return session.scalar(select(func.count()).where(Job.status.in_(UNFINISHED)))

    def await_work(self, seconds=15, is_more_to_come=lambda: True):
        """So that a fault strikes a job. If the clients have run dry, it strikes all the same."""
        deadline = time.monotonic() + seconds
        while not self.running() and time.monotonic() < deadline:
            if not is_more_to_come() and not self.backlog():
                return
            time.sleep(0.01)

    def kill_worker(self):
        kill(with_children(self.rng.choice(self.workers())))

    def kill_pool_processes(self):
        kill(self.rng.choice(self.workers()).children(recursive=True))

    def stop_worker(self):
        worker = self.rng.choice(self.workers())
        worker.terminate()
        eventually(lambda: worker not in self.workers(), 120)

    def freeze_worker(self):
        with frozen(with_children(self.rng.choice(self.workers()))):
            time.sleep(LEASE_SECONDS + 1)

    def kill_api(self):
        kill([self.rng.choice(self.deployment.running("api"))])

    def empty_broker(self):
        with Redis(**self.deployment.store.broker.options) as broker:
            for _ in range(10):
                broker.flushall()
                time.sleep(0.1)

    def freeze_broker(self):
        with frozen([self.broker()]):
            self._expect_ready_without_broker()

    def fail_storage(self):
        self._point_files_at("broken")
        self._expect_down("file store")
        assert self.client.post("/v1/files", content=b"x").status_code == 503
        self._point_files_at("sound")

    def workers(self):
        return self.deployment.running("worker")

    def close(self):
        self.deployment.close()

    def _expect_down(self, part):
        for url in self.urls:
            assert part in (detail := self._readiness(url).get("detail", "")), (part, detail)
        time.sleep(_DOWN_SECONDS)

    def _expect_ready_without_broker(self):
        for url in self.urls:
            assert self._readiness(url) == {"status": "ok"}
            assert "undrift_broker_up 0" in self.client.get(f"{url}/metrics").text
        time.sleep(_DOWN_SECONDS)

    def _readiness(self, url):
        try:
            return self.client.get(f"{url}/readyz").json()
        except httpx.TransportError:
            return {}

    def _point_files_at(self, name):
        (link := self._files.with_name("link")).symlink_to(self.deployment.folder / name)
        link.replace(self._files)


_COMMON = ("kill_worker", "freeze_worker", "kill_api", "fail_storage")
_OF_THE_BROKER = ("kill_broker", "empty_broker", "freeze_broker")


class ProductionCluster(Cluster):
    """Two API processes and two workers, on a Redis and a PostgreSQL of their own."""

    FAULTS = (*_COMMON, *_OF_THE_BROKER, "restart_database")
    MORE_FAULTS = ("kill_pool_processes", "stop_worker")

    def __init__(self, folder, rng):
        self.postgres = PostgresServer()
        deployment = Production(folder, self.postgres, workers=1, lease_seconds=LEASE_SECONDS)
        super().__init__(deployment, [free_port(), free_port()], rng)
        self.client.base_url = self.urls[0]

    def mend(self):
        """As an orchestrator would."""
        for _ in range(2 - len(self.workers())):
            self.deployment.spawn("worker")
        for port in map(str, self.ports):
            if not self.deployment.running(port):
                self.deployment.spawn("api", "--port", port)

    def freeze_worker(self):
        """With a job in hand if one can be caught, until the other worker has taken it over."""
        for tries_left in reversed(range(10)):
            with frozen(with_children(self.rng.choice(self.workers()))):
                held = self.running()
                time.sleep(1)
                if (held := held & self.running()) or not tries_left:
                    time.sleep(LEASE_SECONDS)
                    self.mend_until(lambda held=held: not held & self.running())
                    return
            self.await_work(1)

    def broker(self):
        return psutil.Process(self.deployment.redis.process.pid)

    def kill_broker(self):
        self.deployment.redis.stop()
        self._expect_ready_without_broker()
        self.deployment.redis.start()

    def restart_database(self):
        # SIGQUIT is PostgreSQL's crash: it must recover from its log.
        self.postgres.process.send_signal(self.rng.choice([signal.SIGINT, signal.SIGQUIT]))
        self.postgres.process.wait()
        self._expect_down("database")
        assert self.client.get("/v1/jobs").status_code == 503
        self.postgres.start()

    def close(self):
        super().close()
        self.postgres.remove()


class EmbeddedCluster(Cluster):
    """`undrift serve`, which restarts its own children."""

    FAULTS = (*_COMMON, *_OF_THE_BROKER)
    MORE_FAULTS = ("kill_pool_processes", "stop_worker", "kill_everything")

    def __init__(self, folder, rng):
        deployment = Embedded(folder, lease_seconds=LEASE_SECONDS)
        super().__init__(deployment, [free_port()], rng)

    def mend(self):
        if not self.deployment.processes:
            self.deployment.connect(self.deployment.spawn("serve", "--port", str(self.ports[0])))
        eventually(lambda: self.workers() and self.deployment.running("valkey-server"))

    def broker(self):
        return self.deployment.running("valkey-server")[0]

    def kill_broker(self):
        kill([self.broker()])

    def kill_everything(self):
        self.deployment.kill()


CLUSTERS = {"production": ProductionCluster, "embedded": EmbeddedCluster}
