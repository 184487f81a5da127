"""From bytes to a table of cells: encodings, separators, decimals, headers and sheets.

Start at ``load``, which gives a ``Table``. ``columns`` is the one vocabulary of column names.
"""
