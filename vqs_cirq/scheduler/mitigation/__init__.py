"""Error mitigation: the jobs that run a plan's circuits mitigated, and their corrected readings."""
