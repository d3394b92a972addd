"""What all the stubs share: a queue of jobs, injected faults, and a guard against any socket."""

from __future__ import annotations

import contextlib
import dataclasses
import http
import json
import os
import socket
from collections.abc import Callable, Iterator, Sequence
from typing import Any
from unittest import mock
from urllib.parse import parse_qs, urlsplit

import numpy as np
import requests

# No name under .invalid can ever be resolved.
HOST = "https://stub.invalid"
# The chance that a bit is misread, so that a run finds noise and calibrates.
MISREAD = 0.01


@dataclasses.dataclass
class StubJob:
    """A job that the service has taken. `failure` ends it with no result."""

    id: str
    request: Any
    shots: int
    seconds: float = 0.0
    failure: str = ""
    is_waiting: bool = True

    @property
    def is_paid(self) -> bool:
        return not self.failure


@dataclasses.dataclass
class Request:
    """One request of a client."""

    method: str
    path: list[str]
    query: dict[str, list[str]]
    headers: Any
    text: str

    @property
    def body(self) -> Any:
        return json.loads(self.text)


class Service:
    """A service whose queue moves only when a job is asked after. Then all that wait are run.

    Attributes:
        on_submit: Called with the number of each submission. It returns None, or the fault:
            "refused" or "lost" for a connection that breaks before or after the job is taken,
            "interrupted" for Ctrl-C after it, "repeated" for a request that arrives twice, an
            HTTP status, or ("failed", text).
        on_poll: Called with each job that is asked after. It returns None, "dropped",
            "interrupted", "waiting" or an HTTP status.
        waits: How often the client has had to wait for the queue.
        most_waiting: The most jobs that were in the queue together.
    """

    def __init__(self, seed: int = 0) -> None:
        self.jobs: dict[str, StubJob] = {}
        self.on_submit: Callable[[int], Any] = lambda number: None
        self.on_poll: Callable[[StubJob], Any] = lambda job: None
        self.submissions = 0
        self.waits = 0
        self.most_waiting = 0
        self.generator = np.random.default_rng(seed)

    @property
    def paid(self) -> list[StubJob]:
        return [job for job in self.jobs.values() if job.is_paid]

    @property
    def shots(self) -> int:
        return sum(job.shots for job in self.paid)

    @property
    def seconds(self) -> float:
        return sum(job.seconds for job in self.paid)

    def answer(self, request: Request) -> Any:
        """Return the body of the reply, or raise `Status`."""
        raise NotImplementedError

    def take(self, request: Any, shots: int, seconds: float = 0.0) -> StubJob:
        """Put a job into the queue, unless a fault comes first."""
        self.submissions += 1
        fault = self.on_submit(self.submissions)
        if fault == "refused":
            raise requests.ConnectionError("The connection broke before the job was taken.")
        if isinstance(fault, int):
            raise Status(fault)
        job = StubJob(self.new_id(), request, shots, seconds)
        self.jobs[job.id] = job
        self.most_waiting = max(self.most_waiting, sum(job.is_waiting for job in self.paid))
        if fault == "lost":
            raise requests.ConnectionError("The connection broke after the job was taken.")
        if fault == "interrupted":
            raise KeyboardInterrupt
        if fault == "repeated":
            return self.take(request, shots, seconds)
        if isinstance(fault, tuple):
            _, job.failure = fault
        return job

    def new_id(self) -> str:
        return f"job{len(self.jobs)}x"

    def job(self, job_id: str) -> StubJob:
        if job_id not in self.jobs:
            raise Status(404)
        return self.jobs[job_id]

    def poll(self, job_id: str) -> StubJob:
        """Return the job, after the queue has moved unless a fault comes first."""
        job = self.job(job_id)
        fault = self.on_poll(job)
        if fault == "dropped":
            raise requests.ConnectionError("The connection broke while the job was waiting.")
        if fault == "interrupted":
            raise KeyboardInterrupt
        if isinstance(fault, int):
            raise Status(fault)
        if job.is_waiting and fault != "waiting":
            self.waits += 1
            for waiting in self.jobs.values():
                waiting.is_waiting = False
        return job

    def cancel(self, job_id: str) -> None:
        job = self.job(job_id)
        if not job.is_waiting:
            raise Status(409)
        job.failure = "cancelled"
        job.is_waiting = False

    def sample(self, probabilities: np.ndarray, shots: int) -> np.ndarray:
        """Return noisy bits by (shot, qubit), from probabilities with an axis for each qubit."""
        flat = probabilities.ravel()
        outcomes = self.generator.choice(len(flat), size=shots, p=flat / flat.sum())
        bits = np.stack(np.unravel_index(outcomes, probabilities.shape), axis=1).astype(bool)
        return bits ^ (self.generator.random(bits.shape, np.float32) < MISREAD)

    @contextlib.contextmanager
    def serving(self) -> Iterator[Any]:
        """Answer every request of the requests library here, and fail on any socket."""

        def send(_: Any, prepared: requests.PreparedRequest, **__: Any) -> requests.Response:
            url = urlsplit(prepared.url)
            assert f"{url.scheme}://{url.netloc}" == HOST, prepared.url
            body = prepared.body or ""
            request = Request(
                method=prepared.method,
                path=url.path.strip("/").split("/"),
                query=parse_qs(url.query),
                headers=prepared.headers,
                text=body.decode() if isinstance(body, bytes) else body,
            )
            try:
                return _response(prepared, 200, self.answer(request))
            except Status as status:
                return _response(prepared, status.code, {"message": "No."})

        # IBM's client would walk the stack at each request, and requests would look for a login.
        environment = {"USAGE_DATA_OPT_OUT": "True", "NETRC": os.devnull}
        with (
            no_sockets(),
            mock.patch.object(requests.adapters.HTTPAdapter, "send", send),
            mock.patch.dict(os.environ, environment),
            mock.patch("time.sleep", lambda seconds: None),
        ):
            yield self


class Status(Exception):
    """A reply with this HTTP status."""

    def __init__(self, code: int) -> None:
        self.code = code


class SocketOpened(BaseException):
    """A client has reached for the network. No retry loop catches this."""


@contextlib.contextmanager
def no_sockets() -> Iterator[None]:
    """Fail if anything connects a socket or looks up a host."""

    def refuse(*_: Any, **__: Any) -> None:
        raise SocketOpened

    with (
        mock.patch.object(socket.socket, "connect", refuse),
        mock.patch.object(socket.socket, "connect_ex", refuse),
        mock.patch.object(socket, "getaddrinfo", refuse),
    ):
        yield


def _response(prepared: requests.PreparedRequest, code: int, body: Any) -> requests.Response:
    response = requests.Response()
    response.status_code = code
    response.reason = http.HTTPStatus(code).phrase
    response.request = prepared
    response.url = prepared.url
    response._content = (body if isinstance(body, str) else json.dumps(body)).encode()
    response.encoding = "utf-8"
    return response


def probabilities_of(width: int, gates: Sequence[tuple[np.ndarray, Sequence[int]]]) -> np.ndarray:
    """Return the chance of each outcome, with an axis for each qubit, after these matrices."""
    state = np.zeros((2,) * width, complex)
    state.flat[0] = 1
    for matrix, qubits in gates:
        front = np.moveaxis(state, qubits, range(len(qubits)))
        turned = (matrix @ front.reshape(len(matrix), -1)).reshape(front.shape)
        state = np.moveaxis(turned, range(len(qubits)), qubits)
    return np.abs(state) ** 2
