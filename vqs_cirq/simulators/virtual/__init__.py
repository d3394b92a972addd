"""This package takes a device and native circuits.

It gives bits, drawn under Google's noise model.
"""
