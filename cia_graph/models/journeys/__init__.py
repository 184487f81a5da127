"""Costs through the week, from the totals of whole journeys."""
