"""Parsers that turn a file's text into checked tables and expressions, and run none of it."""
