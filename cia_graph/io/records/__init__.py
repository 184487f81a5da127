"""Readings over time and whole journeys, from a user's tables to clean arrays."""
