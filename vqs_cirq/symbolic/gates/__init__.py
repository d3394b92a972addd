"""Takes a Cirq circuit. Gives Pauli rotations with their angles, derivatives and light cones."""
