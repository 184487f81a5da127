"""How large and how deep an input may be. A network of a million edges is well inside each."""

from pathlib import Path

from cia_graph.errors import InputError

MAX_BYTES = 2 * 1024**3
MAX_EXPANSION = 200
MAX_COLUMNS = 10_000
MAX_CELLS = 200_000_000
MAX_XML_DEPTH = 50
# Small files may pack very well, and do no harm.
_ANY_EXPANSION_BYTES = 64 * 1024**2


def check_size(path: str | Path, size: int, *, packed: int | None = None) -> None:
    """Refuse ``size`` bytes of content, which may have been unpacked from ``packed`` bytes."""
    if size > MAX_BYTES:
        raise InputError(f"{path} holds more than the limit of {MAX_BYTES:,} bytes")
    if packed is not None and size > max(_ANY_EXPANSION_BYTES, MAX_EXPANSION * packed):
        raise InputError(f"{path} unpacks to more than the limit of {MAX_EXPANSION} times its size")


def check_shape(path: str | Path, n_rows: int, n_columns: int) -> None:
    """Refuse a table that is too wide or too large."""
    if n_columns > MAX_COLUMNS:
        raise InputError(f"{path} has more than the limit of {MAX_COLUMNS:,} columns")
    if n_rows * n_columns > MAX_CELLS:
        raise InputError(f"{path} has more than the limit of {MAX_CELLS:,} cells")
