"""Calls to a service. Each can be repeated, so each is retried while the service is unavailable."""

import os
import sys
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from time import sleep
from typing import Any, TypeAlias
from uuid import uuid4

import httpx

from service.cli.failure import Exit, Failure
from service.cli.progress import Bar
from service.core.bodies import START_BYTES, is_batch

Json: TypeAlias = dict[str, Any]

_TRY_AGAIN = (429, 502, 503, 504)
_LONGEST_PAUSE = 60


class Client:
    def __init__(self, url: str, retries: int, is_private: bool = False) -> None:
        key = "" if is_private else os.environ.get("UNDRIFT_KEY", "").strip()
        if not (key.isascii() and key.isprintable()):
            raise Failure(Exit.REFUSED, "UNDRIFT_KEY is not a key from `undrift keys create`.")
        try:
            address = httpx.URL(url)
        except httpx.InvalidURL:
            address = httpx.URL()
        if address.scheme not in ("http", "https") or not address.host:
            raise Failure(Exit.REFUSED, "--url must be like http://127.0.0.1:8000.")
        self.url, self._retries = str(address.copy_with(userinfo=b"")).rstrip("/"), retries
        self._http = httpx.Client(
            base_url=address,
            headers={"Authorization": f"Bearer {key}"} if key else {},
            timeout=httpx.Timeout(300, connect=10),
            # A proxy from the environment cannot reach this machine's own addresses.
            trust_env=address.host not in ("127.0.0.1", "localhost", "::1"),
            # Which must not also hide SSL_CERT_FILE.
            verify=httpx.create_ssl_context(trust_env=address.scheme == "https"),
        )

    def close(self) -> None:
        self._http.close()

    def get(self, path: str, **params: Any) -> Json:
        return self._json(self._send("GET", path, params=params))

    def post(self, path: str, body: Json | Path, **params: Any) -> Json:
        """All tries share one key, so a request whose answer was lost is not carried out twice."""
        headers = {"Idempotency-Key": uuid4().hex}
        if isinstance(body, dict):
            return self._json(self._send("POST", path, json=body, params=params, headers=headers))
        with body.open("rb") as file:
            is_json = is_batch(file.read(START_BYTES))
        headers["Content-Type"] = "application/json" if is_json else "application/octet-stream"
        return self._json(self._send("POST", path, body, params=params, headers=headers))

    def delete(self, path: str) -> None:
        self._send("DELETE", path)

    def items(self, path: str) -> Iterator[Json]:
        page = self.get(path)
        yield from page["items"]
        while page["next"]:
            page = self.get(path, cursor=page["next"])
            yield from page["items"]

    def download(self, path: str, target: Path) -> None:
        """`target` appears whole or not at all, so a page that is being served is never torn."""
        partial = target.with_name(f".{uuid4().hex}.part")
        try:
            self._send("GET", path, target=partial)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)

    def finish(self, job: Json, label: str, show_progress: bool) -> Json:
        """The job once it has succeeded."""
        with closing(Bar(label, show_progress)) as bar:
            while job["status"] in ("queued", "running"):
                bar.show(job["status"], job["progress"])
                job = self.get(f"/v1/jobs/{job['id']}", wait=0.5 if bar.is_shown else 30)
        if job["status"] != "succeeded":
            why = f"failed: {job['error']['detail']}" if job["error"] else f"was {job['status']}."
            raise Failure(Exit.FAILED, f"{label} {why}", job["error"])
        return job

    def cancel(self, job: Json) -> None:
        """One quick try, for someone who has pressed Ctrl-C."""
        with suppress(httpx.HTTPError):
            self._http.post(f"/v1/jobs/{job['id']}/cancel", timeout=3)

    def _send(
        self,
        method: str,
        path: str,
        source: Path | None = None,
        target: Path | None = None,
        **request: Any,
    ) -> httpx.Response:
        retries = 0
        while True:
            pause, problem = 0.5 * 2 ** min(retries, 10), None
            try:
                answer = self._try(method, path, source, target, request)
            except httpx.RequestError as error:
                if "CERTIFICATE_VERIFY_FAILED" in str(error):
                    raise Failure(
                        Exit.REFUSED,
                        f"{self.url} is not trusted ({error}). Correct --url; or, for a private "
                        "authority, name its certificate in SSL_CERT_FILE.",
                    ) from None
                complaint = f"{self.url} does not answer ({error or type(error).__name__})."
            else:
                if answer.is_success:
                    return answer
                problem = self._problem(answer)
                complaint = problem["detail"]
                if answer.status_code == 401:
                    complaint += " This command sends the key in UNDRIFT_KEY."
                if answer.status_code not in _TRY_AGAIN:
                    code = Exit.FAILED if answer.is_server_error else Exit.REFUSED
                    raise Failure(code, complaint, problem)
                if (asked := answer.headers.get("retry-after", "")).isdecimal():
                    pause = int(asked)
            if retries == self._retries:
                if problem is None:
                    complaint += " Start it with `undrift serve`, or correct --url or UNDRIFT_URL."
                raise Failure(Exit.UNAVAILABLE, complaint, problem)
            retries, pause = retries + 1, min(pause, _LONGEST_PAUSE)
            if sys.stderr.isatty():
                print(f"\r\x1b[K{complaint} Trying again in {pause:g} s.", file=sys.stderr)
            sleep(pause)

    def _try(
        self, method: str, path: str, source: Path | None, target: Path | None, request: Json
    ) -> httpx.Response:
        if source:
            with source.open("rb") as content:
                return self._http.request(method, path, content=content, **request)
        with self._http.stream(method, path, **request) as answer:
            if target and answer.is_success:
                with target.open("wb") as file:
                    file.writelines(answer.iter_bytes())
            else:
                answer.read()
        return answer

    def _problem(self, answer: httpx.Response) -> Json:
        with suppress(Failure):
            if isinstance((problem := self._json(answer)).get("detail"), str):
                return problem
        detail = f"{self.url} answered {answer.status_code} {answer.reason_phrase}."
        if "location" in answer.headers:
            detail += f" It points to {answer.headers['location']}; correct --url."
        return {"status": answer.status_code, "detail": detail}

    def _json(self, answer: httpx.Response) -> Json:
        with suppress(ValueError):
            if isinstance(document := answer.json(), dict):
                return document
        raise Failure(Exit.REFUSED, f"{self.url} does not answer as Undrift does; correct --url.")
