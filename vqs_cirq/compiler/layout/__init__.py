"""Takes logical circuits and a device. Gives the circuits on its qubits and couplers."""
