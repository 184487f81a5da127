"""OpenStreetMap extracts, and the feeds of speeds that name their ways and nodes."""
