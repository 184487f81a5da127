"""The repeated-split comparison of methods."""
