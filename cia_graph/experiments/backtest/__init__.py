"""Fit on the earlier days of readings or journeys, and judge the intervals on the later ones."""
