"""This package takes a plan's circuits.

It gives the jobs that run them mitigated, and corrected readings.
"""
