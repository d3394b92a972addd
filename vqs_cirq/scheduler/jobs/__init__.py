"""This package takes sweeps and a sampler.

It gives their counts, with retries, within a budget, losing none.
"""
