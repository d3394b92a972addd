"""Minimisation of the energy over the parameters of a fixed circuit.

Every route to a ground state states its energy as a `Landscape` (landscape.py) and calls `minimise`
(minimiser.py), which runs the natural gradient (natural.py) or a method of SciPy's (by_scipy.py).
"""
