"""This package takes a Cirq circuit.

It gives Pauli rotations with their angles, derivatives and light cones.
"""
