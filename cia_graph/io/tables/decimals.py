"""Numbers as spreadsheets write them, with decimal commas and thousands marks, made plain."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from cia_graph.errors import InputError
from cia_graph.io.tables.cells import MISSING
from cia_graph.io.tables.table import Table

_SPACES = " \u00a0\u202f\u2009'’"
_OTHER = {".": ",", ",": "."}
_STYLES = {
    mark: re.compile(
        rf"[+\-−]?(?:(?:[1-9]\d{{0,2}}(?:[{group}{_SPACES}]\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d+)?"
    )
    for mark, group in _OTHER.items()
}
_PLAIN = {
    mark: str.maketrans({mark: ".", "−": "-", group: None} | dict.fromkeys(_SPACES))
    for mark, group in _OTHER.items()
}
_WHOLE = re.compile(rf"-?\d+(?:[.,{_SPACES}]\d{{3}})*(?:[.,]0+)?")
_NOT_PLAIN = re.compile(rf"[,−]|[{_SPACES}]\d\d\d")
_IN_DOUBT = "which could hold a decimal or a thousands mark; say which with --decimal"
_SAMPLE = 200


def plain_numbers(
    table: Table, decimal: str | None, *, semicolons: bool, verbatim: Sequence[str] = ()
) -> Table:
    """The table with "1.234,5" and "1,234.5" written as "1234.5".

    A column that reads both ways, as "1,234" does, follows the rest of the file.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"the decimal mark must be '.' or ',', not {decimal!r}")
    kept = {table.first_of([name]) for name in verbatim}
    columns = {name: cells.to_numpy() for name, cells in table.frame.items() if name not in kept}
    columns = {name: cells for name, cells in columns.items() if _mostly_numbers(cells)}
    if decimal != "," and not any(_is_dressed(cells) for cells in columns.values()):
        if semicolons and decimal is None:
            _check_points(table, columns)
        return table
    factors = {name: pd.factorize(cells) for name, cells in columns.items()}
    shown = {name: _marks_shown(distinct) for name, (_, distinct) in factors.items()}
    in_file = set().union(*shown.values()) or ({","} if semicolons else set())

    plain = {}
    for name, (codes, distinct) in factors.items():
        marks = {decimal} if decimal else shown[name] or in_file
        if len(shown[name]) == 2 and not decimal:
            continue  # Left as text, so that whoever needs a number names the cell.
        if len(marks) != 1:
            marked = ("," in text or (bool(marks) and "." in text) for text in distinct)
            unsure = np.fromiter(marked, bool) & [_is_number(text) for text in distinct]
            table.reject(unsure[codes], name, _IN_DOUBT)
            marks = {"."}
        (mark,) = marks
        style, translation = _STYLES[mark], _PLAIN[mark]
        texts = [
            text.translate(translation) if style.fullmatch(text) else text for text in distinct
        ]
        cells = np.array(texts, dtype=object)[codes]
        plain[name] = pd.Series(cells, index=table.frame.index, dtype=object)
    return replace(table, frame=pd.DataFrame(dict(table.frame.items()) | plain))


def are_numerals(table: Table, columns: Sequence[str]) -> bool:
    """Whether these columns hold only whole numbers, such as "1,204" or "7,0"; "3,5" is a name."""
    dressed = (name for name in columns if not "".join(table.frame[name].to_numpy()).isdigit())
    texts = (text for name in dressed for text in pd.unique(table.frame[name]) if text)
    return all(text.isdigit() or _WHOLE.fullmatch(text) for text in texts)


def _check_points(table: Table, columns: dict[str, np.ndarray]) -> None:
    """Where semicolons part the cells, "1.200" is in doubt unless another cell has a "0.5"."""
    dotted = (text for cells in columns.values() for text in cells if "." in text[:-1])
    if all(map(_STYLES[","].fullmatch, dotted)):
        for name, cells in columns.items():
            table.reject(
                np.array(["." in text[:-1] for text in cells], dtype=bool), name, _IN_DOUBT
            )


def _is_number(text: str) -> bool:
    return any(style.fullmatch(text) for style in _STYLES.values())


def _mostly_numbers(cells: np.ndarray) -> bool:
    sample = [text for text in cells[cells != ""][:_SAMPLE] if text.casefold() not in MISSING]
    numbers = sum(map(_is_number, sample))
    return 2 * numbers >= len(sample)


def _is_dressed(cells: np.ndarray) -> bool:
    text = "\n".join(cells)
    return any(mark in text for mark in f",−{_SPACES}") and bool(_NOT_PLAIN.search(text))


def _marks_shown(texts: np.ndarray) -> set[str]:
    """The decimal marks of the cells that can be read one way only."""
    point, comma = _STYLES["."].fullmatch, _STYLES[","].fullmatch
    readings = {(bool(point(text)), bool(comma(text))) for text in texts if not text.isdigit()}
    return {"." if by_point else "," for by_point, by_comma in readings if by_point != by_comma}
