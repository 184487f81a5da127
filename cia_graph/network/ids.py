"""Node and edge ids: kept as the user gave them, and found by how they are written."""

import re
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property
from itertools import repeat

import numpy as np
import pandas as pd

from cia_graph.arrays import Ints

_WHOLE_NUMBER = re.compile(r"(0|-?[1-9][0-9]{0,99})(?:\.0+)?")


def spelling(value: object) -> str:
    """The text by which ids are compared: 7, 7.0 and "7" agree, and "007" differs."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def id_index(values: Iterable[object]) -> pd.Index:
    """An index of exactly these ids: int64 if they all fit, and otherwise Python objects."""
    ids = [value.item() if isinstance(value, np.generic) else value for value in values]
    ids = [int(id_) if isinstance(id_, float) and id_.is_integer() else id_ for id_ in ids]
    if all(type(id_) is int for id_ in ids):
        with suppress(OverflowError):
            return pd.Index(np.array(ids, dtype=np.int64))
    return pd.Index(ids, dtype=object, tupleize_cols=False)


def parse_id(text: str) -> int | str:
    """An id from a text file: an integer if it is written as one is, and else the text."""
    return int(match[1]) if (match := _WHOLE_NUMBER.fullmatch(text)) else text


def parse_ids(texts: Iterable[str]) -> pd.Index:
    """Ids from a text file: integers if every one is written as an integer is, and else text.

    >>> parse_ids(["7", "12"]).tolist(), parse_ids(["007", "12"]).tolist()
    ([7, 12], ['007', '12'])
    """
    codes, distinct = pd.factorize(np.fromiter(texts, dtype=object))
    with suppress(ValueError, OverflowError, TypeError):  # The usual case, and far quicker.
        whole = distinct.astype(np.int64)
        if list(map(str, whole.tolist())) == distinct.tolist():
            return pd.Index(whole[codes])
    ids = [parse_id(text) for text in distinct]
    return id_index(ids if all(type(id_) is int for id_ in ids) else distinct).take(codes)


class IdFinder:
    """Finds the positions of ids. An id that is there twice is found at its first place."""

    def __init__(self, ids: pd.Index) -> None:
        first = ~ids.duplicated()
        self._ids, self._places = ids[first], np.append(np.flatnonzero(first), -1)

    @cached_property
    def _by_id(self) -> dict[object, int]:
        # Where both 7 and "7" are ids, each finds itself.
        ids = self._ids.tolist()
        spelt: dict[object, int] = {spelling(id_): place for place, id_ in enumerate(ids)}
        return spelt | {id_: place for place, id_ in enumerate(ids)}

    def positions(self, ids: Iterable[object]) -> Ints:
        """The position of each id, or -1."""
        if self._ids.dtype == np.int64 and getattr(ids, "dtype", None) == np.dtype(np.int64):
            return np.asarray(self._places[self._ids.get_indexer(ids)])
        known, asked = self._by_id, ids.tolist() if hasattr(ids, "tolist") else list(ids)
        found = np.fromiter(map(known.get, asked, repeat(-1)), np.int64, len(asked))
        lost = np.flatnonzero(found < 0)
        found[lost] = [known.get(spelling(asked[place]), -1) for place in lost.tolist()]
        return self._places[found]
