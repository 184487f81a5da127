"""Printing any table: for people, as data, or as a picture."""

from __future__ import annotations

import math
import re
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from rich.cells import cell_len

from cia_graph.cli.options import Printing
from cia_graph.io.atomic import atomic_write, write_text
from cia_graph.network.units import SECONDS

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


FORMATS = {".csv": "csv", ".json": "json", ".geojson": "geojson", ".gpkg": "gpkg"}
FORMATS |= {".parquet": "parquet", ".pq": "parquet", ".omx": "omx", ".tex": "tex"}
PICTURES = (".png", ".svg", ".pdf")
# A name that ends in one of these promises a format, and a saved model is not it.
OTHER_FORMATS = (".tsv", ".xlsx", ".xls", ".shp", ".xml", ".html", ".gz", *PICTURES)

# Control characters, and those that turn text around, would let a name redraw the terminal.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_SIGNIFICANT_DIGITS = 4
# Outside these sizes, figures are written with an exponent.
_PLAIN_SIZES = (1e-6, 1e15)
LONGEST_LIST = 9


def write_picture(path: Path, size: tuple[float, float], draw: Callable[[Figure], object]) -> None:
    """Draw on a new figure, and write it whole or not at all."""
    from matplotlib.figure import Figure

    draw(figure := Figure(figsize=size, layout="constrained"))
    with atomic_write(path) as temporary:
        figure.savefig(temporary, dpi=150, format=path.suffix[1:].lower() or "png")


def duration(value: float, unit: str) -> str:
    """A time in hours, minutes and seconds.

    >>> [duration(seconds, "s") for seconds in (8.26, 59.7, 815, 3599.6, 7500, math.inf)]
    ['8.3 s', '1 min 00 s', '13 min 35 s', '1 h 00 min', '2 h 05 min', 'inf']
    """
    seconds = value * SECONDS[unit]
    if not abs(seconds) < 1e9:
        return "" if math.isnan(value) else f"{value:.4g}" + f" {unit}" * math.isfinite(value)
    if seconds < 0:
        return f"-{duration(-value, unit)}"
    if round(seconds) < 60:
        return f"{seconds:.2g} s"
    if round(seconds) < 3600:
        return "{} min {:02} s".format(*divmod(round(seconds), 60))
    return "{} h {:02} min".format(*divmod(round(seconds / 60), 60))


class Durations(NamedTuple):
    """The columns that a table shows in hours, minutes and seconds, and the unit they are in."""

    columns: Sequence[str]
    unit: str


class Caption(NamedTuple):
    """What goes with a result's rows.

    Attributes:
        key: The JSON key of the rows.
        about: The JSON document's other keys.
        notes: Sentences for people: under a table, or on stderr beside CSV and Parquet.
    """

    key: str = "routes"
    about: Mapping[str, Any] | None = None
    notes: Sequence[str] = ()


def print_result(
    frame: pd.DataFrame, printing: Printing, caption: Caption, durations: Durations | None = None
) -> None:
    """Print a result with one row for each thing asked."""
    from cia_graph.io.strict_json import plain, to_json
    from cia_graph.io.tables.delimited import to_csv
    from cia_graph.io.tables.writing import write_parquet

    form, output, (key, about, notes) = printing.form, printing.output, caption
    if form == "json":
        print_text(to_json({**(about or {}), key: frame}), output)
    elif form == "table":
        footer = "".join(f"{printable(note)}\n" for note in notes)
        print_text(as_table(frame, durations) + (footer and f"\n{footer}"), output)
    else:
        if form == "parquet" and output is not None:
            write_parquet([frame], output, plain(about or {}))
        else:
            print_text(to_csv(frame), output)
        for note in notes:
            tell(note)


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


def as_table(frame: pd.DataFrame, durations: Durations | None = None) -> str:
    """Aligned columns for people: figures are rounded, and long lists say what they leave out."""
    columns = []
    for name, values in frame.items():
        numeric = values.dtype.kind in "iuf"
        if durations and name in durations.columns:
            cells = [duration(value, durations.unit) for value in values]
        elif values.dtype.kind == "M":
            cells = _clock_times(values)
        else:
            cells = _figures(values.tolist()) if values.dtype.kind == "f" else [*map(_cell, values)]
        texts = [printable(text) for text in (str(name), *cells)]
        width = max(map(cell_len, texts))
        gaps = [" " * (width - cell_len(text)) for text in texts]
        pairs = zip(gaps, texts, strict=True) if numeric else zip(texts, gaps, strict=True)
        columns.append(["".join(pair) for pair in pairs])
    return "".join("  ".join(row).rstrip() + "\n" for row in zip(*columns, strict=True))


def rounded_by_row(frame: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """With these columns as text, for a table whose rows differ in size by many powers of ten."""
    rows = [_figures(row) for row in frame[columns].to_numpy(float).tolist()]
    width = max(map(len, [*columns, *(text for row in rows for text in row)]))
    texts = {name: [row[n].rjust(width) for row in rows] for n, name in enumerate(columns)}
    return frame.assign(**texts).rename(columns={name: name.rjust(width) for name in columns})


def _figures(values: list[Any]) -> list[str]:
    """A column's numbers, with the decimals that a typical one needs."""
    numbers = [value if isinstance(value, float) else math.nan for value in values]
    sizes = sorted(abs(number) for number in numbers if number and math.isfinite(number))
    if sizes and not (_PLAIN_SIZES[0] <= sizes[len(sizes) // 2] and sizes[-1] < _PLAIN_SIZES[1]):
        return ["" if math.isnan(n) else f"{n:.{_SIGNIFICANT_DIGITS}g}" for n in numbers]
    whole_digits = math.floor(math.log10(sizes[len(sizes) // 2])) + 1 if sizes else 1
    decimals = max(_SIGNIFICANT_DIGITS - max(whole_digits, 1), 0) - min(whole_digits, 0)
    while decimals and all(round(size, decimals - 1) == size for size in sizes):
        decimals -= 1
    return ["" if math.isnan(number) else f"{number:.{decimals}f}" for number in numbers]


def _clock_times(times: pd.Series) -> list[str]:
    """With the day of the week, which is what the costs depend on."""
    seconds = ":%S" if (times.dt.second > 0).any() else ""
    return list(times.dt.strftime(f"%a %Y-%m-%d %H:%M{seconds}").fillna(""))


def _cell(value: object) -> str:
    import pandas as pd

    if isinstance(value, list | tuple):
        items = [str(item) for item in value]
        if len(items) > LONGEST_LIST:
            items[3:-3] = [f"… {len(items) - 6} more …"]
        return " ".join(items)
    return "" if pd.isna(value) is True else str(value)
