"""Compression: it takes a state, a circuit or dynamics on a chain, and a depth.

It gives the circuit of that depth which comes nearest, and its fidelity.
"""
