"""This package takes operators and gates on a chain of qubits.

It gives matrix product states, and the brick circuits that are fitted to them.
"""
