"""Two-qubit gate synthesis: an interaction as the fewest native gates, and one-qubit gates."""
