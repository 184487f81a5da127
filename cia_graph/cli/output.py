"""Printing a result as a table, CSV or JSON, to stdout or to a file."""

from __future__ import annotations

import math
import re
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich.cells import cell_len

from cia_graph.io.atomic import write_text

if TYPE_CHECKING:
    import pandas as pd

# Control characters, and those that turn text around, would let a name redraw the terminal.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_SIGNIFICANT_DIGITS = 4
_LONGEST_LIST = 9


def print_result(
    frame: pd.DataFrame,
    form: str,
    output: Path | None = None,
    *,
    key: str,
    about: Mapping[str, object] | None = None,
    notes: Iterable[str] = (),
) -> None:
    """Print a result with one row for each thing asked.

    Args:
        frame: The rows.
        form: ``table``, ``csv`` or ``json``.
        output: The file to write, in place of stdout.
        key: The JSON key of the rows.
        about: The JSON document's other keys.
        notes: Sentences for people: under a table, or on stderr beside CSV.
    """
    from cia_graph.io.strict_json import to_json
    from cia_graph.io.tables.delimited import to_csv

    if form == "json":
        print_text(to_json({**(about or {}), key: frame}), output)
    elif form == "csv":
        print_text(to_csv(frame), output)
        for note in notes:
            tell(note)
    else:
        footer = "".join(f"{printable(note)}\n" for note in notes)
        print_text(as_table(frame) + (footer and f"\n{footer}"), output)


def print_text(text: str, output: Path | None = None) -> None:
    """Write to stdout, or to a file that is then either whole or untouched."""
    if output is not None and str(output) != "-":
        write_text(output, text)
        return
    if sys.stdout.isatty():
        text = "\n".join(map(printable, text.split("\n")))
    encoding = sys.stdout.encoding or "utf-8"
    sys.stdout.write(text.encode(encoding, "backslashreplace").decode(encoding))


def tell(message: str) -> None:
    """Say one line on stderr."""
    print(printable(re.sub(r"\s*\n\s*", " ", message.strip())), file=sys.stderr)


def printable(text: str) -> str:
    """Text with its control characters spelled out."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)


def as_table(frame: pd.DataFrame) -> str:
    """Aligned columns for people: figures are rounded, and long lists lose their middle."""
    columns = []
    for name, values in frame.items():
        numeric = values.dtype.kind in "iuf"
        cells = _figures(values.tolist()) if values.dtype.kind == "f" else map(_cell, values)
        texts = [printable(text) for text in (str(name), *cells)]
        width = max(map(cell_len, texts))
        gaps = [" " * (width - cell_len(text)) for text in texts]
        pairs = zip(gaps, texts, strict=True) if numeric else zip(texts, gaps, strict=True)
        columns.append(["".join(pair) for pair in pairs])
    return "".join("  ".join(row).rstrip() + "\n" for row in zip(*columns, strict=True))


def _figures(values: list[Any]) -> list[str]:
    """A column's numbers, with the decimals that a typical one needs."""
    numbers = [value if isinstance(value, float) else math.nan for value in values]
    sizes = sorted(abs(number) for number in numbers if number and math.isfinite(number))
    whole_digits = math.floor(math.log10(sizes[len(sizes) // 2])) + 1 if sizes else 1
    decimals = max(_SIGNIFICANT_DIGITS - max(whole_digits, 1), 0) - min(whole_digits, 0)
    while decimals and all(round(size, decimals - 1) == size for size in sizes):
        decimals -= 1
    return ["" if math.isnan(number) else f"{number:.{decimals}f}" for number in numbers]


def _cell(value: object) -> str:
    import pandas as pd

    if isinstance(value, list | tuple):
        items = [str(item) for item in value]
        return " ".join(items if len(items) <= _LONGEST_LIST else [*items[:4], "…", *items[-4:]])
    return "" if pd.isna(value) is True else str(value)
