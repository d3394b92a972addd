"""Wide circuits: takes a circuit's channels, and gives shots, each a trajectory on few live qubits."""
