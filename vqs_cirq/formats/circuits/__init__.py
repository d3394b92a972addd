"""Readers of circuit files: OpenQASM 2 and 3, Cirq's JSON, and lists of gates."""
