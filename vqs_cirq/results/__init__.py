"""What the verbs return, with its tables, plots and files."""
