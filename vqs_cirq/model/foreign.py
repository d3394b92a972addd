"""Other packages' objects are known by their classes' names, so that none has to be imported."""

from __future__ import annotations

from typing import Any, Protocol


def is_from(package: str, source: object, *names: str) -> bool:
    """Tell whether `source` is of one of the package's classes of these names, or of a subclass."""
    return any(
        kind.__name__ in names and kind.__module__.partition(".")[0] == package
        for kind in type(source).__mro__
    )


class QiskitCircuit(Protocol):
    """This is a `qiskit.QuantumCircuit`."""

    def assign_parameters(self, *arguments: Any, **options: Any) -> Any: ...


class QiskitObject(Protocol):
    """This is an operator or a state of `qiskit.quantum_info`."""

    @property
    def num_qubits(self) -> int | None: ...


class QutipObject(Protocol):
    """This is a `qutip.Qobj` or `qutip.QobjEvo`."""

    def dag(self) -> Any: ...


class OpenFermionOperator(Protocol):
    """This is a `QubitOperator`, `FermionOperator` or `InteractionOperator`."""

    @property
    def constant(self) -> Any: ...


class Molecule(Protocol):
    """This is an `openfermion.MolecularData`."""

    def get_molecular_hamiltonian(self) -> Any: ...


class QiskitDevice(Protocol):
    """This is a Qiskit `BackendV2` or `Target`."""

    @property
    def operation_names(self) -> Any: ...


class QiskitRunner(Protocol):
    """This is a Qiskit `BackendV2` or `SamplerV2`."""

    run: Any
