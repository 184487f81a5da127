"""One module a format, each of which states only what that format knows.

Start at ``format``, for what each provides, and ``registry``, which lists them; ``graphml`` is a
short example. ``schemas`` has the conventions for columns that any kind of file can carry.
"""
