"""Shallow circuits for the dynamics of a whole lattice, fitted on small patches of it.

The fit begins at a product formula, and gives its gates more freedom at no cost in depth. The
errors of such a circuit are local, so angles that suit a patch suit the whole lattice. D'Anna et
al. (arXiv 2507.01883) compress such circuits by Pauli propagation.
"""
