"""Takes the file of an operator or of a molecule. Gives its Pauli sum."""
