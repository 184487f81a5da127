"""Arrays in, bounds out. Knows nothing of roads, files or torch."""
