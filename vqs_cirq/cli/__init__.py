"""Problem files, commands and reports."""
