"""Takes a run's snapshots. Gives a `Result`, with its warnings, files and figure."""
