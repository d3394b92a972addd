"""A Cirq circuit as Pauli rotations, with their angles, derivatives and light cones."""
