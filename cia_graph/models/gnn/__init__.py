"""The graph neural network, on torch and torch-geometric.

Start at ``layers``, for the network and its choice of convolutions. ``training`` fits it, or a
user's own module, by hiding some labels and predicting them from the rest.
"""
