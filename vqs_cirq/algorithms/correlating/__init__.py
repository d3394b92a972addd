"""Two-time correlations of a chain, from shallow circuits that are fitted to its true states."""
