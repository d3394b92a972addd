"""Takes counts. Gives estimates with error bars, and the best share of shots for each circuit."""
