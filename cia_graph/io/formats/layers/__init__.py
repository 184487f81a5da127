"""Layers of lines, as a GIS keeps them: in files, or in the geometry column of a table."""
