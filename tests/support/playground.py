"""The test's side of the toy jobs."""

from tests.support.servers import eventually


class Playground:
    def __init__(self, deployment, folder):
        self.deployment, self.client, self.folder = deployment, deployment.client, folder
        self._jobs, self._streams, self._names = [], [], []

    def stream(self):
        self._streams.append(self.client.post("/toys/streams").json())
        return self._streams[-1]

    def applied(self, stream):
        return self.client.get(f"/toys/streams/{stream}").json()

    def step(self, name, **request):
        """The request of a job or a part."""
        self._names.append(name)
        return {"name": name, "folder": str(self.folder), **request}

    def submit(self, name="job", stream=None, **request):
        params = {"stream": stream} if stream else {}
        answer = self.client.post("/toys/jobs", json=self.step(name, **request), params=params)
        assert answer.status_code == 202, answer.text
        self._jobs.append(answer.json()["id"])
        return self._jobs[-1]

    def hold(self, name="job", stream=None, hold=True, **request):
        """Submit a job that runs until `release`, and wait for it to start."""
        job = self.submit(name, stream, hold=hold, **request)
        self.await_note(name, "started")
        return job

    def release(self, name="job"):
        (self.folder / f"{name}.go").touch()

    def notes(self, name, event):
        """The process id of each attempt that has `started` or `left` the handler."""
        path = self.folder / f"{name}.{event}"
        return [int(line) for line in path.read_text().split()] if path.exists() else []

    def await_note(self, name, event, count=1):
        eventually(lambda: len(self.notes(name, event)) >= count)
        return self.notes(name, event)[count - 1]

    def get(self, job):
        return self.client.get(f"/v1/jobs/{job}").json()

    def finish(self, job):
        return self.client.get(f"/v1/jobs/{job}", params={"wait": 60}).json()

    def stored_files(self):
        return {path.name for path in self.deployment.settings["data_dir"].glob("files/file_*")}

    def close(self):
        """Leave a shared deployment idle, and without toys for the real routes to meet."""
        for name in self._names:
            self.release(name)
        for stream in self._streams:
            self.client.delete(f"/toys/streams/{stream}")
        for job in self._jobs:
            self.client.delete(f"/v1/jobs/{job}")
