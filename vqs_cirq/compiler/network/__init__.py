"""This package takes terms of a circuit of long Pauli rotations.

It gives circuits that share one network.
"""
