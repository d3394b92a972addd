"""Takes an interaction. Gives the fewest native gates, with one-qubit gates between them."""
