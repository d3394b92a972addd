"""The charges that a state is known to have: particle numbers and parities."""
