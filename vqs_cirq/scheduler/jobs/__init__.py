"""Jobs: run sweeps on a sampler and collect their counts, with retries and within a budget.

No job that has been paid for is lost.
"""
