"""Links that are closed or slowed over HTTP: ``RoutePlanner.with_changes``, in JSON."""

from __future__ import annotations

import json
import secrets
from collections.abc import Callable
from dataclasses import dataclass, fields
from datetime import datetime
from typing import Any

import pandas as pd

from cia_graph.errors import InputError
from cia_graph.io.tables.table import shorten
from cia_graph.planning.planner import RoutePlanner

# Closures stay until they are removed, and to remove one is to apply all the others again.
MOST_CLOSURES, MOST_CLOSURE_BYTES = 200, 1024**2

_FACTOR_KEYS = ({"edge", "factor"}, {"source", "target", "factor"})


class ClosureError(InputError):
    """A model cannot take a closure. The message names it, and the cause says why."""


@dataclass(frozen=True)
class Closure:
    """The arguments of one call of ``with_changes``, as JSON values, and an id to remove it by.

    Attributes:
        closed: Links, each an edge's id or a pair of node ids.
        factors: A factor for each edge's id; or rows that each have a link and its ``factor``.
        start: When it begins, on the model's clock; and ``end``, when it is over.
    """

    id: str
    closed: list[Any]
    factors: dict[str, float] | list[dict[str, Any]]
    start: str | None
    end: str | None

    @classmethod
    def read(cls, body: bytes, read_time: Callable[[str, str], datetime]) -> Closure:
        """A new closure, from a request. Whether its links exist is the planner's to say."""
        given = _object_in(body, [field.name for field in fields(cls) if field.name != "id"])
        closed, factors = given.get("closed", []), given.get("factors", {})
        if not isinstance(closed, list) or not all(map(_is_link, closed)):
            raise InputError("closed must list edges' ids, or pairs of node ids, as in [17, 18]")
        if not _are_factors(factors):
            raise InputError(
                'factors must be as in {"40": 1.5}, or [{"source": 3, "target": 4, "factor": 1.5}]'
            )
        if not closed and not factors:
            raise InputError("the body names no link: give closed, factors, or both")

        def time(name: str) -> str | None:
            if name not in given:
                return None
            if not isinstance(given[name], str):
                raise InputError(f'{name} must be a time in quotes, such as "2025-03-31T08:00"')
            return read_time(given[name], name).isoformat()

        # A count would start again with the server, and an old id then remove another's closure.
        return cls(secrets.token_hex(8), closed, factors, time("start"), time("end"))

    def applied_to(self, planner: RoutePlanner) -> RoutePlanner:
        """A new planner that has this closure too."""
        factors = self.factors or None
        if isinstance(factors, list):
            factors = pd.DataFrame(factors, dtype=object)
        try:
            return planner.with_changes(
                closed=self.closed, factors=factors, start=self.start, end=self.end
            )
        except InputError as error:
            raise ClosureError(f"closure {self.id}: {error}") from error


def _object_in(body: bytes, keys: list[str]) -> dict[str, Any]:
    """The body's values, without those that are null."""
    try:
        given = json.loads(body)
    except (ValueError, RecursionError) as error:
        raise InputError(f"the body is not JSON: {error}") from None
    if not isinstance(given, dict):
        raise InputError('the body must be a JSON object, such as {"closed": [17]}')
    for key in given:
        if key not in keys:
            raise InputError(f"a closure has no {shorten(key)}; it has {', '.join(keys)}")
    return {key: value for key, value in given.items() if value is not None}


def _is_id(value: object) -> bool:
    return type(value) in (int, str)


def _is_link(value: object) -> bool:
    return _is_id(value) or (type(value) is list and len(value) == 2 and all(map(_is_id, value)))


def _is_factor(value: object) -> bool:
    # An integer in JSON may be too large for a float.
    return type(value) is float or (type(value) is int and value.bit_length() < 64)


def _are_factors(given: object) -> bool:
    if isinstance(given, dict):
        return all(map(_is_factor, given.values()))
    return isinstance(given, list) and all(
        isinstance(row, dict)
        and set(row) in _FACTOR_KEYS
        and set(row) == set(given[0])
        and all(
            _is_factor(value) if key == "factor" else _is_id(value) for key, value in row.items()
        )
        for row in given
    )
