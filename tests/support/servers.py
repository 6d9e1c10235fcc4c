"""Redis and PostgreSQL of the tests' own, on free loopback ports."""

import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from pathlib import Path
from uuid import uuid4

import pytest


def eventually(condition, seconds=60):
    """The first true value of `condition()`. The limit only keeps a failure from hanging."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.03)
    return value


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def require(path, package):
    if path is None:
        reason = f"{package} is not installed (apt-get install {package})"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return path


def make_certificates(folder):
    """A .pem and a .key each for `ca`, and for the `server` (127.0.0.1) and `client` it signs."""
    openssl = require(shutil.which("openssl"), "openssl")
    signed = "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE"
    for name, more in {
        "ca": "-addext keyUsage=keyCertSign",
        "server": f"{signed} -addext subjectAltName=IP:127.0.0.1",
        "client": signed,
    }.items():
        request = f"req -x509 -nodes -newkey ed25519 -subj /CN={name} {more}"
        command = [openssl, *request.split(), "-keyout", f"{name}.key", "-out", f"{name}.pem"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return folder


class RedisServer:
    def __init__(self, **settings):
        self._binary = require(shutil.which("redis-server"), "redis-server")
        self._settings = settings
        self.port = free_port()
        self.url = f"redis://127.0.0.1:{self.port}/0"
        self.start()

    def start(self):
        options = ["--bind", "127.0.0.1", "--port", str(self.port), "--save", ""]
        for name, value in self._settings.items():
            options += [f"--{name.replace('_', '-')}", str(value)]
        self.process = subprocess.Popen([self._binary, *options], stdout=subprocess.DEVNULL)
        eventually(self._listens)

    def stop(self):
        self.process.kill()
        self.process.wait()

    def _listens(self):
        assert self.process.poll() is None, "redis-server did not start"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0


class PostgresServer:
    def __init__(self):
        debian = max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
        self._bin = Path(require(debian or shutil.which("initdb"), "postgresql")).parent
        # PostgreSQL refuses to run as root, and no other user can enter pytest's folders.
        self._user = "nobody" if os.geteuid() == 0 else None
        self._folder = tempfile.mkdtemp(prefix="undrift-postgres-")
        if self._user:
            shutil.chown(self._folder, self._user)
        options = ["-U", "postgres", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync"]
        assert self._spawn("initdb", *options, stdout=subprocess.DEVNULL).wait() == 0
        self.port = free_port()
        self.start()

    def start(self):
        settings = {
            "listen_addresses": "127.0.0.1",
            "port": self.port,
            "unix_socket_directories": "",
            "fsync": "off",
            "timezone": "Asia/Kathmandu",  # so that nothing passes by relying on UTC
        }
        options = [f"--{name}={value}" for name, value in settings.items()]
        self.process = self._spawn("postgres", *options, stderr=subprocess.DEVNULL)
        eventually(self._answers)

    def stop(self):
        self.process.send_signal(signal.SIGINT)
        self.process.wait()

    def remove(self):
        self.stop()
        shutil.rmtree(self._folder)

    def new_database(self, encoding="UTF8"):
        """The URL of an empty database."""
        name = f"test_{uuid4().hex}"
        self.execute(f"CREATE DATABASE {name} ENCODING {encoding} TEMPLATE template0")
        return self._url(name)

    def execute(self, statement):
        import psycopg

        with psycopg.connect(self._url("postgres"), autocommit=True) as connection:
            connection.execute(statement)

    def _url(self, name):
        return f"postgresql://postgres@127.0.0.1:{self.port}/{name}"

    def _spawn(self, program, *options, **streams):
        command = [self._bin / program, "-D", self._folder, *options]
        return subprocess.Popen(command, user=self._user, cwd=self._folder, **streams)

    def _answers(self):
        import psycopg

        assert self.process.poll() is None, "postgres did not start"
        try:
            self.execute("SELECT 1")
        except psycopg.OperationalError:
            return False
        return True
