"""From tables, and what their format says of them, to a Network.

Start at ``assembly``. It takes a ``Source`` through ``edges`` and their ``directions``, ``access``,
``nodes``, ``labels`` and ``features``. ``join`` matches any table's rows to edges, and ``costs``
reads any column of times or speeds; the readers of records use both.
"""
