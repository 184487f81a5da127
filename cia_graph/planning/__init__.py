"""The route planner, its results and its saved file."""
