"""One variational evolution: its start, its loop over output times, and its report."""
