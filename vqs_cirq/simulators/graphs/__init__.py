"""Tensor networks on the graph of a circuit's two-qubit gates, for wide and deep states."""
