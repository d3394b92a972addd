"""The package's exceptions and warnings."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Generator, Iterable, Mapping
from typing import TypeVar

_Key = TypeVar("_Key")
_Result = TypeVar("_Result")


class VqsError(Exception):
    """Error for bad input, or for a problem that cannot be solved as it was stated.

    >>> import vqs_cirq as vqs
    >>> try:
    ...     vqs.load_device("wilow_pink")
    ... except vqs.VqsError as error:
    ...     print("Did you mean 'willow_pink'?" in str(error))
    True
    """


class BudgetError(VqsError):
    """Error raised in place of sending jobs that would exceed a budget."""


class TooFewShotsError(VqsError):
    """Error for circuits that the shots cannot cover. The checkpoint then accepts other shots."""


class SamplerError(VqsError):
    """Error for a sampler that failed for good, or sent a reply that does not fit the job.

    >>> import cirq, vqs_cirq as vqs
    >>> class Silent(cirq.Sampler):
    ...     def run_sweep(self, program, params, repetitions=1):
    ...         return []
    >>> ansatz = vqs.hamiltonian_ansatz("X0", 1)
    >>> backend = vqs.Sampled(Silent(), shots=100)
    >>> try:
    ...     vqs.equation(ansatz, vqs.RealTime("Y0"), [0.3], backend=backend)
    ... except vqs.SamplerError:
    ...     print("no reply")
    no reply
    """


class JobsPending(SamplerError):
    """Signal that an `offline_sampler` has written jobs whose counts are not back yet.

    >>> import cirq, vqs_cirq as vqs
    >>> try:
    ...     vqs.offline_sampler("jobs").run(cirq.Circuit(cirq.measure(cirq.LineQubit(0))))
    ... except vqs.JobsPending:
    ...     print("waiting")
    waiting
    """


def run_in_turn(
    calls: Mapping[_Key, Callable[[], _Result]],
) -> Generator[tuple[_Key, _Result], None, None]:
    """Yield each call's key and result.

    `JobsPending` is held back until every call has been made, so that a call which waits for
    counts lets the others' jobs go out first.
    """
    pending = None
    for key, call in calls.items():
        try:
            yield key, call()
        except JobsPending as error:
            pending = error
    if pending:
        raise pending


def run_together(calls: Iterable[Callable[[], _Result]]) -> list[_Result]:
    """Make calls that do not depend on each other, so that their pending jobs go out at once."""
    return [result for _, result in run_in_turn(dict(enumerate(calls)))]


class AnsatzWarning(UserWarning):
    """Warning that the curve may be wrong.

    The text names the cause: ansatz, solver, step, shots or device.

    >>> import warnings, vqs_cirq as vqs
    >>> too_small = vqs.hamiltonian_ansatz("X0", 1)
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     result = vqs.evolve(too_small, vqs.RealTime("Y0"), [0], duration=1, dt=0.5)
    >>> caught[0].category is vqs.AnsatzWarning
    True
    """


class InputWarning(UserWarning):
    """Warning that the input, taken as it stands, may not be what was meant, or may cost much.

    >>> import cirq, warnings, vqs_cirq as vqs
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     ansatz = vqs.Ansatz(cirq.Circuit(cirq.measure(cirq.LineQubit(0))))
    >>> caught[0].category is vqs.InputWarning
    True
    """


def warn(message: str, category: type[Warning]) -> str:
    """Warn at the first caller outside the package, and return the message."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("vqs_cirq."):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)
    return message
