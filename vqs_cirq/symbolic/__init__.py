"""The symbolic layer: from an ansatz, dynamics and a principle to a `Problem` and its terms."""
