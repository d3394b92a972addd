"""Takes a program's gates. Gives one-qubit factors and fused two-qubit interactions on wires."""
