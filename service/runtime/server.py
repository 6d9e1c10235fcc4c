"""The API as a process."""

import gc
import socket

import uvicorn

from service.api.app import create_app
from service.store import Store


def run(store: Store, listener: socket.socket) -> None:
    app = create_app(store)

    class Server(uvicorn.Server):
        async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
            app.state.endings.close()  # waiting clients get their job as it stands, not a reset
            await super().shutdown(sockets)

    # Idle connections outlast a load balancer's usual 60 s, so that it never reuses a closing one.
    config = uvicorn.Config(
        app, log_config=None, access_log=False, timeout_keep_alive=75, timeout_graceful_shutdown=5
    )
    gc.freeze()  # the libraries stay, so no collection need look at them again
    gc.enable()
    Server(config).run([listener])
