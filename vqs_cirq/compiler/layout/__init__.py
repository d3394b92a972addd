"""This package takes logical circuits and a device.

It gives the circuits on its qubits and couplers.
"""
