"""This package takes circuits and starts as users have them.

It gives Cirq circuits that measure nothing.
"""
