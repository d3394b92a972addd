"""This package takes the counts of calibration experiments.

It gives a `Calibration`: the errors that fit them, what stands out among those, and their file.
"""
