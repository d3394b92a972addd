"""This package takes the channels of a wide circuit.

It gives shots, each a trajectory on few live qubits.
"""
