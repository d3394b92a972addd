"""This package takes what the user states, in any form.

It gives a checked ansatz, operators and dynamics.
"""
