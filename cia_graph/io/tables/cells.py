"""Cells, as text or as Python values, turned into numbers and truth values."""

import ast
import csv
import json
import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Ints, Mask
from cia_graph.errors import InputError

MISSING = frozenset(
    {"", "?", "-", "--", "–", "—", ".", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none"}
    | {"\\n"}
)
NUMBER = re.compile(r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf(?:inity)?)", re.IGNORECASE)
_WIDE_SIGNS = str.maketrans("．－−＋", ".--+")
_TRUTH = dict.fromkeys(("1", "1.0", "true", "t", "yes", "y"), 1.0)
_TRUTH |= dict.fromkeys(("0", "0.0", "false", "f", "no", "n"), 0.0)


def texts(cells: pd.Series) -> pd.Series:
    """Each cell as trimmed text; a gap is empty."""
    pairs = zip(cells.to_numpy(dtype=object), cells.isna().to_numpy(), strict=True)
    found = ["" if gap else str(cell).strip() for cell, gap in pairs]
    return pd.Series(found, index=cells.index, dtype=object)


def coded(cells: pd.Series) -> tuple[Ints, list[str]]:
    """Each cell's place in a list of trimmed texts: quick where few of them differ."""
    try:
        codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    except (TypeError, NotImplementedError):  # Lists cannot be hashed.
        codes, distinct = pd.factorize(texts(cells))
    return codes, texts(pd.Series(distinct, dtype=object)).tolist()


def items(text: str) -> list[str]:
    """The items of a list as Python prints it, or else the text alone."""
    if text[:1] + text[-1:] not in ("[]", "()", "{}"):
        return [text]
    return [item.strip(" '\"") for item in text[1:-1].split(",")]


def parsed(cell: Any) -> Any:
    """A list or a mapping as it is, or as JSON or Python writes it."""
    if not isinstance(cell, str):
        return cell
    if cell.casefold() in MISSING:
        return []
    try:
        return json.loads(cell)
    except ValueError:
        return ast.literal_eval(cell)


def numbers(cells: pd.Series) -> tuple[Floats, Mask]:
    """Each cell's value or NaN, and which cells are neither a number nor a gap."""
    all_read = np.zeros(len(cells), dtype=bool)
    if pd.api.types.is_numeric_dtype(cells):
        return cells.to_numpy(dtype=float, na_value=np.nan, copy=True), all_read
    with suppress(TypeError, ValueError):
        raw = cells.to_numpy(dtype=object)
        if "_" not in "".join(raw):  # Python would read 70_100 as 70100.
            return np.where(raw == "", "nan", raw).astype(float), all_read
    codes, distinct = coded(cells)
    distinct = [text.translate(_WIDE_SIGNS) for text in distinct]
    values = np.array([float(text) if NUMBER.fullmatch(text) else np.nan for text in distinct])
    gaps = np.array([text.casefold() in MISSING for text in distinct], dtype=bool)
    return values[codes], (np.isnan(values) & ~gaps)[codes]


def filled(cells: pd.Series) -> Mask:
    """Which cells hold something."""
    values, other = numbers(cells)
    return ~np.isnan(values) | other


def truths(cells: pd.Series) -> tuple[Floats, Mask]:
    """Each cell as 1, 0 or NaN, and which cells are neither a truth value nor a gap."""
    codes, distinct = coded(cells)
    values = np.array([_TRUTH.get(text.casefold(), np.nan) for text in distinct])
    gaps = np.array([text.casefold() in MISSING for text in distinct], dtype=bool)
    return values[codes], (np.isnan(values) & ~gaps)[codes]


_MORE_THAN_SPACES = re.compile(r"""[\t;,|"\[>→]""")


def split_ids(cell: Any) -> Any:
    """The ids in a list, or in "1 2 3", "1,2,3", "1 -> 2 -> 3" or "[1, 2, 3]"."""
    if not isinstance(cell, str):
        return cell if pd.api.types.is_list_like(cell) else [] if pd.isna(cell) else [cell]
    if not _MORE_THAN_SPACES.search(cell):
        return cell.split()
    text = re.sub(r"->|→", "\t", cell.strip())
    quote = "'" if text.startswith("['") else '"'
    text = text[1:-1] if text.startswith("[") and text.endswith("]") else text
    bare = re.sub(f"{quote}[^{quote}]*{quote}", "", text)
    separator = next((mark for mark in "\t;,|" if mark in bare), " ")
    try:
        (row,) = csv.reader(
            [text.replace("\n", " ")], delimiter=separator, quotechar=quote, skipinitialspace=True
        )
    except csv.Error as error:
        raise InputError(f"cannot read the path that starts {text[:40]!r}: {error}") from error
    return list(filter(None, map(str.strip, row)))
