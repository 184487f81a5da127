"""From tables in memory to a Network: which column means what. Knows nothing of files."""
