"""An interaction as the fewest native gates, with one-qubit gates between them."""
