"""This package takes jobs, and gives their counts from Qiskit's backends or from files."""
