"""What holds for a sampler of no known vendor: a simulator, a lab's own machine, or a wrapper."""

from __future__ import annotations

from typing import Any

from vqs_cirq.scheduler.providers.vendors.vendor import Facts, Vendor, unknown
from vqs_cirq.support.errors import InputWarning, warn


class Unknown(Vendor):
    """A sampler of which only the interface of Cirq or Qiskit is known."""

    name = "an unknown vendor"
    keeps_moments = True
    facts = Facts(
        billing=unknown("Times are cirq-google's estimates, and a time budget warns of that."),
        limits=unknown("The device's hold, and the `max_circuits` of a Qiskit backend."),
        retries=unknown("A refusal is tried again. A timeout or a broken connection is not."),
        finding=unknown("A Qiskit backend's `retrieve_job` is used, if it has one."),
        cancelling=unknown("A Qiskit job's `cancel` is used. A Cirq sampler has no such call."),
        bit_order=unknown("Results are read as the interface of Cirq or Qiskit defines them."),
        native_gates=unknown("The device's are sent."),
        rewriting=unknown("The sampler is taken to play each moment as it is sent."),
    )

    def check_time_budget(self, sampler: Any) -> None:
        warn(
            f"How {type(sampler).__name__} is billed is not known. The time_budget counts "
            "cirq-google's estimate, and another machine may take far longer. Give a budget of "
            "shots as well.",
            InputWarning,
        )
