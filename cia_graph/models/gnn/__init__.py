"""The graph neural network, and its training. The only package that imports torch."""
