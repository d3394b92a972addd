"""This package takes a `Problem` and a device.

It gives a `Plan` of native circuits. It runs nothing.
"""
