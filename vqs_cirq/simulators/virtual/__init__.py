"""The virtual device: the bits of native circuits, drawn under Google's noise model."""
