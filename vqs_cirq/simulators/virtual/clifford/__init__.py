"""Clifford circuits of any width, which Stim samples under the Pauli twirl of the noise."""
