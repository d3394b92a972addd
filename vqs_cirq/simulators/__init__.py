"""There are two simulators: `exact` takes a problem, and `virtual` takes a device's circuits.

The first gives M and V with no error, and the second gives bits.
"""
