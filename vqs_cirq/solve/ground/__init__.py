"""Takes a Hamiltonian alone. Gives its ground state, as a circuit grown from the best start."""
