"""Devices: qubits, couplers, errors and limits, from a name, a file or a vendor's processor."""
