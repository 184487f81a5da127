"""Costs through the week, from timed readings of single edges."""
