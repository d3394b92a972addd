"""Objects of Qiskit, QuTiP and OpenFermion, recognised without importing those packages.

At run time an object is known by the name of its class. The protocols serve type annotations.
"""

from __future__ import annotations

from typing import Any, Protocol


def is_from(package: str, source: object, *names: str) -> bool:
    """Return whether `source` is an instance of a class of `package` with one of these names."""
    return any(
        kind.__name__ in names and kind.__module__.partition(".")[0] == package
        for kind in type(source).__mro__
    )


class QiskitCircuit(Protocol):
    """A `qiskit.QuantumCircuit`."""

    def assign_parameters(self, *arguments: Any, **options: Any) -> Any: ...


class QiskitObject(Protocol):
    """An operator or a state of `qiskit.quantum_info`."""

    @property
    def num_qubits(self) -> int | None: ...


class QutipObject(Protocol):
    """A `qutip.Qobj` or `qutip.QobjEvo`."""

    def dag(self) -> Any: ...


class OpenFermionOperator(Protocol):
    """A `QubitOperator`, `FermionOperator` or `InteractionOperator`."""

    @property
    def constant(self) -> Any: ...


class Molecule(Protocol):
    """An `openfermion.MolecularData`."""

    def get_molecular_hamiltonian(self) -> Any: ...


class QiskitDevice(Protocol):
    """A Qiskit `BackendV2` or `Target`."""

    @property
    def operation_names(self) -> Any: ...


class QiskitRunner(Protocol):
    """A Qiskit `BackendV2` or `SamplerV2`."""

    run: Any
