"""How large and how deep an input may be. A million edges take about a twentieth of these."""

MAX_BYTES = 2 * 1024**3
MAX_COLUMNS = 10_000
MAX_CELLS = 500_000_000
MAX_XML_DEPTH = 50
