"""This package takes budgets and the work that is left.

It gives the shots that each measurement may spend.
"""
