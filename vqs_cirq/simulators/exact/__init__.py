"""Exact simulation: the equation and the observables of a problem, with no shots and no noise."""
