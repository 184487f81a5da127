"""The road network, and shortest paths on it."""
