"""Stand-ins for the vendors' services, which answer their real clients within this process."""
