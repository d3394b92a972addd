"""Takes OpenQASM, Cirq's JSON and lists of gates. Gives circuits."""
