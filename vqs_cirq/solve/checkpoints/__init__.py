"""Takes a run's settings and snapshots. Gives a folder from which the same run goes on."""
