"""Steady states of master equations: the verb, the dense Liouvillian, and the fit of a circuit."""
