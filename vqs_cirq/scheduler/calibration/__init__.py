"""This package takes the qubits and couplers that are to be measured.

It gives the jobs of the calibration experiments, and the records of their counts.
"""
