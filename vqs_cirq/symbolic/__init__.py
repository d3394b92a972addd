"""Takes an ansatz, dynamics and a principle. Gives a `Problem`, and the terms that it needs."""
