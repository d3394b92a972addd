"""Product formulas: the split of H, the circuit of each exponential, and their sequence."""
