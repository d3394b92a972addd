"""Takes a plan's circuits. Gives the jobs that run them mitigated, and corrected readings."""
