"""This package takes a name, a file or a processor.

It gives a `Device`: qubits, couplers, errors and limits.
"""
