"""One module a format. Each states what only that format knows."""
