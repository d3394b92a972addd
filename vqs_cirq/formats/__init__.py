"""Readers of problem files, and of the circuits and operators that they name."""
