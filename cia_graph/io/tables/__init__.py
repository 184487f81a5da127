"""From bytes to a table of cells: encodings, separators, decimals, headers and sheets."""
