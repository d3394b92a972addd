"""Takes circuits and starts as users have them. Gives Cirq circuits that measure nothing."""
