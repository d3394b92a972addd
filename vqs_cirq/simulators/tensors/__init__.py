"""Tensor networks on a chain of qubits.

Matrix product states come from circuits, from TEBD or from DMRG. An estimator finds observables in
them, and brickwork circuits are fitted to them.
"""
