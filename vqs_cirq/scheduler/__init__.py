"""A plan to estimates with error bars: shots, jobs, retries and mitigation."""
