"""Quantum trajectories of wide, shallow circuits: each shot is followed on few live qubits."""
