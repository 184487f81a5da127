"""Totals and averages of groups in a table."""
