"""What an error of a service says about a job: whether to try again, and whether it may run."""

from __future__ import annotations

import enum
import http

from vqs_cirq.model.foreign import is_from
from vqs_cirq.support.errors import SamplerError


class Fault(enum.Enum):
    """The kinds of failure of a request."""

    # The same request would fail again.
    LASTING = enum.auto()
    # The service has declined the request or ended the job, and may well run it next time.
    PASSING = enum.auto()
    # Likewise, for a rate limit.
    BUSY = enum.auto()
    # The answer was lost or is late. The job may still run.
    CUT_OFF = enum.auto()


class JobFailed(SamplerError):
    """Error for a job that has ended with no result, so that it is safe to send again.

    Its message goes on from the words that name the job.
    """

    def __init__(self, message: str, is_passing: bool = False, is_cancelled: bool = False) -> None:
        super().__init__(message)
        self.is_passing = is_passing
        self.is_cancelled = is_cancelled

    @classmethod
    def because(cls, cause: str, is_passing: bool = False) -> JobFailed:
        """Return the error for a job that the service has given up."""
        message = f"has failed: {cause.rstrip('.')}. The same call sends it again."
        return cls(message, is_passing=is_passing)

    @classmethod
    def cancelled(cls) -> JobFailed:
        """Return the error for a job that somebody has cancelled."""
        return cls("was cancelled. The same call sends it again.", is_cancelled=True)


class JobNotFound(SamplerError):
    """Error for an id that the service does not know."""


def fault_of_status(status: int) -> Fault:
    """Return what an HTTP status says. A server may fail after it has taken the job."""
    if status == http.HTTPStatus.TOO_MANY_REQUESTS:
        return Fault.BUSY
    is_lost = status == http.HTTPStatus.REQUEST_TIMEOUT
    return (
        Fault.CUT_OFF
        if is_lost or status >= http.HTTPStatus.INTERNAL_SERVER_ERROR
        else Fault.LASTING
    )


def fault_of_connection(error: BaseException | None) -> Fault | None:
    """Return what an error of Python's or of the requests library says, if it is one."""
    if isinstance(error, ConnectionRefusedError):
        return Fault.PASSING
    if isinstance(error, ConnectionError | TimeoutError):
        return Fault.CUT_OFF
    if not is_from("requests", error, "RequestException"):
        return None
    response = getattr(error, "response", None)
    return Fault.CUT_OFF if response is None else fault_of_status(response.status_code)
