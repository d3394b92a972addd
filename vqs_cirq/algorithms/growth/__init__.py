"""This package takes an ansatz that falls behind, and a pool.

It gives the ansatz with the rotations it needs.
"""
