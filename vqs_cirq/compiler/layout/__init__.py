"""Placement and routing: from logical circuits to circuits on a device's qubits and couplers."""
