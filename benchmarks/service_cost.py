"""What the service adds to the engine, measured on a real `undrift serve` over loopback.

    python -m benchmarks.service_cost [small] [waiting] [long] [bulk] [ensemble] [sweep] [first]

Each prints its figure and its verdict. Where two things are compared they take turns, so that a
change in the machine's load meets both.
"""

import os
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path
from statistics import median

import numpy as np

from da_engine import warming
from da_engine.plan import Plan
from da_engine.results.sums import Sums
from da_engine.spec.system import SystemSpec
from da_engine.workflows.cycling import cycle, resume
from service.core.settings import Limits
from service.intake.observations import Uploads, take_in
from service.schemas.requests import BatchRequest
from tests.support.deployments import Embedded
from tests.support.servers import eventually

LEVEL = {
    "model": {"kind": "linear", "variables": ["level"]},
    "prior": {"mean": 0, "variance": 1},
    "model_error": {"variance": 0.1},
    "sensors": [{"kind": "direct", "variance": 1}],
    "method": {"kind": "kf"},
}
RING = {
    "model": {"kind": "lorenz96", "size": 40, "dt": 0.05},
    "prior": {"variance": 1},
    "sensors": [{"kind": "direct", "variance": 1}],
    "method": {"kind": "etkf", "members": 24, "inflation": {"factor": 1.05}},
}
CSV = {"content-type": "text/csv"}
rng = np.random.default_rng(0)


@contextmanager
def serving(workers=1):
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        service = Embedded(Path(folder), workers=workers, max_requests_per_minute=10**7)
        try:
            service.start()
            yield service
        finally:
            service.close()


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def in_turns(*works, times=200):
    """The median time of each, in milliseconds."""
    taken = [[seconds(work) for work in works] for _ in range(times)]
    return [1000 * median(column) for column in zip(*taken, strict=True)]


def job(service, path, **request):
    done = service.client.post(f"{path}?wait=120", **request).raise_for_status().json()
    assert done["status"] == "succeeded", done
    return done


def stream_on(service, system=LEVEL):
    """Its path, and a function that sends it one more observation."""
    path = "/v1/streams/" + service.client.post("/v1/streams", json=system).json()["id"]
    times = count(1)

    def send(wait=True):
        body = {"observations": [{"time": next(times), "value": rng.normal()}]}
        if wait:
            job(service, f"{path}/batches", json=body)
        else:
            service.client.post(f"{path}/batches", json=body).raise_for_status()

    return path, send


def say(what, figure, target, unit="x", least=False):
    met = figure >= target if least else figure <= target
    goal = f"{'meets' if met else 'MISSES'} {'at least' if least else 'at most'} {target}{unit}"
    print(f"{what}: {figure:.3g}{unit} ({goal})", flush=True)


def small():
    with serving() as service, ExitStack() as stack:
        listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        broker = f"redis+socket://{service.settings['data_dir']}/broker.sock"
        for command in (
            f"uvicorn benchmarks.bare_service:api --fd {listener.fileno()} --log-level error",
            "celery -q -A benchmarks.bare_service:celery worker -c 1 -l error "
            "--without-gossip --without-mingle --without-heartbeat",
        ):
            process = subprocess.Popen(
                [sys.executable, "-W", "ignore", "-m", *command.split()],
                env=os.environ | {"BARE_BROKER_URL": broker},
                pass_fds=[listener.fileno()],
                stdout=subprocess.DEVNULL,
            )
            stack.enter_context(process)
            stack.callback(process.terminate)
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        ours, bare = in_turns(
            stream_on(service)[1], lambda: service.client.post(url).raise_for_status()
        )
    say(f"A small batch {ours:.1f} ms, a bare no-op {bare:.1f} ms", ours / bare, 5)


def waiting(clients=500):
    """They wait for a job that holds one of the two workers asleep."""
    with serving(workers=2) as service:
        send, (api,) = stream_on(service)[1], service.running("api")
        asleep = service.client.post("/toys/jobs", json={"hog": 600}).json()["id"]
        host, port = service.url.removeprefix("http://").split(":")
        request = f"GET /v1/jobs/{asleep}?wait=120 HTTP/1.1\r\nHost: {host}\r\n\r\n".encode()
        alone, among = [], []
        for _ in range(3):
            alone += in_turns(send, times=30)
            with ExitStack() as stack:
                waiters = [socket.create_connection((host, port)) for _ in range(clients)]
                for waiter in waiters:
                    stack.enter_context(waiter).sendall(request)
                eventually(lambda: api.cpu_percent(0.5) < 10)
                among += in_turns(send, times=30)
                threads = api.num_threads()
                assert not any(map(_has_answer, waiters))
    alone, among = min(alone), min(among)
    what = f"A batch beside {clients} waiting clients {among:.1f} ms, alone {alone:.1f} ms"
    say(f"{what}, with {threads} threads in the API", among / alone, 1.1)


def _has_answer(waiter):
    try:
        return bool(waiter.recv(1, socket.MSG_DONTWAIT))
    except BlockingIOError:
        return False


def long(batches=10_000):
    """Each stream has a service of its own, so that the young one's tables are small too."""
    with serving() as old, serving() as young:
        path, send = stream_on(old)
        for left in reversed(range(batches - 1)):
            send(wait=left % 20 == 0)  # so that the API and the worker are busy at once
        assert old.client.get(f"{path}/diagnostics").json()["counts"]["assimilated"] == batches - 1
        taken = []
        for _ in range(15):
            new_path, send_new = stream_on(young)
            for _ in range(9):
                send_new()
            row = in_turns(send, send_new, times=3)
            for page in "state", "diagnostics":
                reads = [
                    lambda service=service, url=f"{at}/{page}": service.client.get(url).json()
                    for service, at in ((old, path), (young, new_path))
                ]
                row += in_turns(*reads, times=5)
            taken.append(row)
    pairs = np.median(taken, axis=0).reshape(3, 2)
    for what, (late, early) in zip(("Batch", "State", "Diagnostics"), pairs, strict=True):
        say(f"{what} at {batches:,} {late:.1f} ms, at 10 {early:.1f} ms", late / early, 1.2)


def bulk(rows=1_000_000):
    """In the long layout, with a line for each observation."""
    system = RING | {"prior": {"mean": rng.normal(2, 3, 40).tolist(), "variance": 1}}
    plan = Plan(SystemSpec.model_validate(system))
    truth, lines = resume(plan), ["time,sensor,value"]
    x = plan.prior_mean[None].copy()
    for step in range(rows // 40):
        truth.system.advance(x, step, 1)
        when = f"{(step + 1) * 0.05:.2f}"
        lines += [f"{when},x{i},{value:.4f}" for i, value in enumerate(rng.normal(x[0]).tolist())]
    text, taken = "\n".join(lines).encode(), []
    with serving() as service:
        (file := service.folder / "rows.csv").write_bytes(text)
        for _ in range(3):
            start = time.perf_counter()
            read = take_in(
                plan, BatchRequest(observations_file="f"), Uploads(lambda _: file, Limits())
            ).rows
            parsed = time.perf_counter()
            Sums.empty().plus(read, cycle(resume(plan), read).fits)
            engine, path = time.perf_counter() - parsed, stream_on(service, system)[0]
            start_job = time.perf_counter()
            done = job(service, f"{path}/batches", content=text, headers=CSV)
            taken.append((time.perf_counter() - start_job, engine, parsed - start))
            assert done["result"]["counts"]["assimilated"] == rows
    whole, engine, parsing = np.min(taken, axis=0)
    what = f"{rows:,} observations {whole:.2f} s; engine {engine:.2f} s, parsing {parsing:.2f} s"
    say(what, whole / (engine + parsing), 3)


def ensemble(members=40, size=1_000_000):
    with serving() as service:

        def analyse(size):
            np.save(file := service.folder / "forecast.npy", rng.standard_normal((members, size)))
            with file.open("rb") as content:
                sent = service.client.post("/v1/files", content=content).json()["id"]
            rows = [{"index": i, "value": 0, "variance": 1} for i in range(0, size, size // 1000)]
            body = {"forecast_file": sent, "observations": rows, "method": {"kind": "etkf"}}
            url = job(service, "/v1/analyses", json=body)["result"]["files"]["analysis"]["url"]
            with service.client.stream("GET", url) as answer:
                assert sum(map(len, answer.iter_bytes())) == file.stat().st_size

        analyse(1000)
        (api,) = service.running("api")
        before = api.memory_info().rss
        analyse(size)
        added = (_peak_bytes(api) - before) / 1e6
    say(f"The API's growth for {members * size * 8 / 1e6:.0f} MB in and out", added, 100, " MB")


def _peak_bytes(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return 1024 * int(status.partition("VmHWM:")[2].split()[0])


def sweep(times=3):
    body = RING | {
        "truth": {"spin_up": 500, "steps": 5000, "observe_every": 1},
        "sweep": {"method.inflation.factor": [1.02, 1.03, 1.04, 1.05]},
        "replicates": 4,
    }
    with serving(workers=1) as one, serving(workers=2) as two:
        works = [lambda on=on: job(on, "/v1/experiments", json=body) for on in (one, two)]
        in_turns(*works, times=1)  # each process loads its compiled code
        pool = [*one.running("--billiard-fork"), *two.running("--billiard-fork")]
        before = [process.cpu_times().user for process in pool]
        slow, fast = in_turns(*works, times=times)
        busy = np.subtract([process.cpu_times().user for process in pool], before) / times
    what = f"A sweep of 16 trials on one worker {slow / 1000:.1f} s, on two {fast / 1000:.1f} s"
    say(what, slow / fast, 1.7, least=True)
    print("  CPU time of the one: {:.1f} s; of the two: {:.1f} s and {:.1f} s".format(*busy))


def first():
    """The first job of a new service, when an earlier start has filled the cache."""
    cache, started = warming.stamp().parent, time.time()
    method = {"kind": "letkf", "members": 7, "localization": {"radius": 14}}
    body = RING | {"method": method, "truth": {"steps": 10, "observe_every": 1}}
    with serving() as service:
        (worker,) = service.running("worker")
        family = [worker, *worker.children(recursive=True)]
        eventually(lambda: sum(p.cpu_percent(0.3) for p in family) < 10, 60)
        times = [seconds(lambda: job(service, "/v1/experiments", json=body)) for _ in range(2)]
    compiled = sum(file.stat().st_mtime > started for file in cache.parent.rglob("*.nbc"))
    what = "The first job after a start {:.2f} s, the second {:.2f} s".format(*times)
    say(what, compiled, 0, " kernels compiled")


MEASURES = {f.__name__: f for f in (small, waiting, long, bulk, ensemble, sweep, first)}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(MEASURES):
        sys.exit(f"Nothing is called {min(unknown)}; choose from {', '.join(MEASURES)}.")
    warming.main()  # or a worker would do it in the background, beside what is timed
    for name in sys.argv[1:] or MEASURES:
        MEASURES[name]()
