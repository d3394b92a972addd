"""The vendors, and which of them a sampler or an error belongs to."""

from __future__ import annotations

from vqs_cirq.scheduler.jobs.faults import Fault, JobFailed, fault_of_connection
from vqs_cirq.scheduler.providers.vendors.aqt import Aqt
from vqs_cirq.scheduler.providers.vendors.google import Google
from vqs_cirq.scheduler.providers.vendors.ibm import Ibm
from vqs_cirq.scheduler.providers.vendors.ionq import IonQ
from vqs_cirq.scheduler.providers.vendors.iqm import Iqm
from vqs_cirq.scheduler.providers.vendors.pasqal import Pasqal
from vqs_cirq.scheduler.providers.vendors.unknown import Unknown
from vqs_cirq.scheduler.providers.vendors.vendor import Vendor
from vqs_cirq.support.errors import VqsError

VENDORS: tuple[Vendor, ...] = (Google(), Ibm(), IonQ(), Aqt(), Iqm(), Pasqal())
UNKNOWN = Unknown()


def vendor_of(*clients: object) -> Vendor:
    """Return the vendor of the first of these samplers or backends that has one."""
    for client in clients:
        stated = getattr(type(client), "vendor", None) and getattr(client, "vendor", None)
        if isinstance(stated, Vendor):
            return stated
        for vendor in VENDORS:
            if vendor.owns(client):
                return vendor
    return UNKNOWN


def diagnose(error: Exception) -> Fault | None:
    """Return what an error of any client means, or None if it is not about a request."""
    if isinstance(error, JobFailed):
        return Fault.PASSING if error.is_passing else Fault.LASTING
    if isinstance(error, VqsError):
        return None
    # A sampler of the user's may wrap any vendor's, so each is asked.
    for vendor in VENDORS:
        if fault := vendor.diagnose(error):
            return fault
    return fault_of_connection(error) or fault_of_connection(error.__cause__)
