"""The graph neural network, and its training."""
