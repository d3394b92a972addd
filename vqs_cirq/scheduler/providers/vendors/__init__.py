"""One description for each vendor: how its service bills, limits, fails and finds a job again.

The rest of the scheduler asks `catalogue.vendor_of` for the description, and names no vendor.
"""
