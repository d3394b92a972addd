"""Takes the channels of a wide circuit. Gives shots, each a trajectory on few live qubits."""
