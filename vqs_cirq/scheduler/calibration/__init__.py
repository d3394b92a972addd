"""This package takes a sampler and a plan.

It gives a `Calibration` of the qubits and couplers that it uses.
"""
