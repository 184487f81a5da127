"""The built-in models, by name. Light to import, for the command line."""

MODEL_NAMES = ("default", "gnn", "kriging", "trees", "constant")
