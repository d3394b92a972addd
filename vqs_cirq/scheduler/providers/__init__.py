"""All that knows a vendor: their descriptions, their clients, and jobs that go out as files."""
