"""Takes sweeps and a sampler. Gives their counts, with retries, within a budget, losing none."""
