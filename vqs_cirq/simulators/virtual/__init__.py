"""Takes a device and native circuits. Gives bits, drawn under Google's noise model."""
