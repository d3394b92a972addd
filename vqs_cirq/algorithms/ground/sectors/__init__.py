"""The symmetry sectors of a Hamiltonian: their starts, and the rotations that stay within them."""
