"""Circuits and initial states as users have them, made into Cirq circuits that measure nothing."""
