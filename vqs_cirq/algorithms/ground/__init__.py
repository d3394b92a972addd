"""Ground and excited states of a Hamiltonian, with no ansatz given: by growth, or by DMRG."""
