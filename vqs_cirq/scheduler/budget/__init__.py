"""Budgets of shots and of processor time, and their spreading over the work that is left."""
