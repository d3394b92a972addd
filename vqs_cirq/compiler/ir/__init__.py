"""This package takes a program's gates.

It gives one-qubit factors and fused two-qubit interactions on wires.
"""
