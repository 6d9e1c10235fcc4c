"""The API in a thread of the test's own process, with jobs run when the test says so.

It starts in a fraction of a second, so each test can have settings of its own.
"""

import threading
from contextlib import contextmanager

import httpx
import uvicorn

from service.api.app import create_app
from service.api.listener import address_of, listen
from service.core.settings import Settings
from service.store import Store, keys
from service.store.schema import migrate
from tests.support import toys
from tests.support.servers import eventually
from worker.runner import HANDLERS, run_next


class Local:
    def __init__(self, **settings):
        self.store = Store(Settings(**settings))
        migrate(self.store.engine)
        self._listener = listen("127.0.0.1", 0)  # whatever `host` the settings claim
        self.url = f"http://{address_of(self._listener)}"
        config = uvicorn.Config(
            create_app(self.store), log_config=None, timeout_graceful_shutdown=1
        )
        self._server = uvicorn.Server(config)
        self._thread = threading.Thread(target=self._server.run, args=[[self._listener]])
        self._thread.start()
        eventually(lambda: self._server.started)
        self._clients = []
        self.client = self.client_with()

    def client_with(self, **headers):
        # Plain HTTP needs no certificates, and loading them costs more than the rest of a test.
        client = httpx.Client(
            base_url=self.url, headers=headers, timeout=150, trust_env=False, verify=False
        )
        self._clients.append(client)
        return client

    def key_for(self, owner):
        with self.store.writing() as session:
            return keys.create(session, owner)[1]

    def client_of(self, owner):
        return self.client_with(Authorization=f"Bearer {self.key_for(owner)}")

    def work(self):
        """Run jobs until none is left."""
        while self.run_one():
            pass

    @contextmanager
    def working(self):
        """Run jobs as they come, in a thread, until the end of the block."""
        over = threading.Event()

        def loop():
            while not over.wait(0.05):
                self.work()

        (thread := threading.Thread(target=loop)).start()
        try:
            yield
        finally:
            over.set()
            thread.join()

    def run_one(self):
        return run_next(self.store, HANDLERS | toys.HANDLERS, "test")

    def finish(self, answer, client=None):
        """The job that a submission became, once it has ended."""
        assert answer.status_code == 202, answer.text
        self.work()
        return (client or self.client).get(answer.headers["location"]).json()

    def close(self):
        for client in self._clients:
            client.close()
        self._server.should_exit = True
        self._thread.join()
        self._listener.close()
        self.store.close()
