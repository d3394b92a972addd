"""Takes an ansatz and a Hamiltonian. Gives the least energy, or the spectrum in a subspace."""
