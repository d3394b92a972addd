"""Tensor networks on a chain of qubits.

The package takes operators and gates, and gives matrix product states, by TEBD or DMRG, and the
brick circuits that are fitted to them.
"""
