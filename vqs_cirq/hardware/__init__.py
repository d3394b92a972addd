"""Takes a name, a file or a processor. Gives a `Device`: qubits, couplers, errors and limits."""
