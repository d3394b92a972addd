"""This package takes OpenQASM, Cirq's JSON and lists of gates, and gives circuits."""
