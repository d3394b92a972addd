"""Formulas for M, V and observables: the terms to measure, and the results from their values."""
