"""Takes an ansatz that falls behind, and a pool. Gives the ansatz with the rotations it needs."""
