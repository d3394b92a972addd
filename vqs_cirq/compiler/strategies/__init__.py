"""This package takes a formula's terms, and gives logical circuits, and readings of their bits."""
