"""Devices: qubits, couplers, native gates, limits and calibration data."""
