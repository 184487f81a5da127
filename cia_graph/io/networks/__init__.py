"""From tables, and what their format says of them, to a Network."""
