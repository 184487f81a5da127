"""Tables that have a row for each link and time."""

import re
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from cia_graph.arrays import Ints
from cia_graph.errors import InputError
from cia_graph.io.networks.costs import names_a_measurement
from cia_graph.io.tables import cells
from cia_graph.io.tables.columns import all_words, letters
from cia_graph.io.tables.table import Table

# A header is about when if it has one of the first words, and no words but these and the second.
_WHEN_WORDS = {"hour", "hr", "hod", "minute", "date", "day", "dow", "weekday", "weekend", "week"}
_WHEN_WORDS |= {"month", "quarter", "year", "season", "daypart", "period", "tod", "peak", "slot"}
_WHEN_WORDS |= {"timestamp", "tstamp", "ts", "datetime", "epoch", "interval", "bin", "timeslot"}
_WHEN_WORDS |= {"begin", "start", "departure", "timestep", "dayofweek", "hourofday", "daytype"}
_PLAIN_WORDS = {"time", "of", "the", "utc", "local", "id", "type", "measurement", "obs", "index"}
_DATE = re.compile(r"\d{4}-\d\d-\d\d.*|\d\d?[./]\d\d?[./]\d{2,4}(?: .*)?|\d\d?:\d\d ?- ?\d\d?:\d\d")
_CLOCK = re.compile(r"\d\d?:\d\d.*|\d{10,13}")
_SAMPLE = 50


def rows_of_period(table: Table, period: str | None, named: Mapping[str, str]) -> Ints:
    """The positions of the rows of one time period. Where there are several, the user chooses."""
    if (column := table.role("period", named)) is None:
        if period is not None:
            raise InputError(
                f"{table.name} has no time periods; name their column with --column period=NAME,"
                f" among {table.listing()}"
            )
        return np.arange(len(table))
    codes, periods = pd.factorize(cells.texts(table.frame[column]))
    choices = ", ".join(periods[:30])
    if period is None:
        if len(periods) > 1:
            raise InputError(f"{table.name} has the periods {choices}; choose one with --period")
        return np.arange(len(table))
    chosen = [code for code, name in enumerate(periods) if letters(name) == letters(str(period))]
    if not chosen:
        raise InputError(f"{table.name} has no period {period!r}; it has {choices}")
    return np.flatnonzero(np.isin(codes, chosen))


def time_columns(table: Table, among: Collection[str]) -> list[str]:
    """The columns that say when a row was measured."""
    found = []
    for name in among:
        parts = set(all_words(name))
        sample = [text for text in cells.texts(table.frame[name].iloc[:_SAMPLE]) if text]
        by_name = bool(parts & _WHEN_WORDS) and parts <= _WHEN_WORDS | _PLAIN_WORDS
        by_values = bool(sample) and all(map(_DATE.fullmatch, sample))
        if parts == {"time"} and sample and all(map(_CLOCK.fullmatch, sample)):
            # It is the time of day if another column is the measurement, and else a duration.
            by_values = any(names_a_measurement(other) for other in table.headers if other != name)
        if by_name or by_values:
            found.append(name)
    return found


def check_one_row_a_link(table: Table, keys: Mapping[str, str], ignored: Collection[str]) -> None:
    """Refuse readings over time, which would pass for parallel edges of which the cheapest wins.

    ``keys`` holds the columns that say which link a row is, by role.
    """
    ends = [keys[role] for role in ("from", "to", "key") if role in keys]
    identity = ends + [keys[role] for role in ("id", "direction") if role in keys]
    if not identity or not len(table):
        return
    codes = pd.DataFrame({name: _codes(table.frame[name]) for name in identity})
    if not (repeated := codes.duplicated(keep=False).to_numpy()).any():
        # A column called only "id" may well number the readings.
        if not ends or letters(keys.get("id", "")) != "id":
            return
        codes = codes[ends]
        if (repeated := codes.duplicated(keep=False).to_numpy()).mean() <= 0.5:
            return
    rows, links = table.take(repeated), codes[repeated]
    n_links = len(links.drop_duplicates())
    others = [name for name in table.headers if name not in (*keys.values(), *ignored)]
    for column in time_columns(rows, others):
        if len(links.assign(**{column: _codes(rows.frame[column])}).drop_duplicates()) > n_links:
            raise InputError(
                f"{table.name} has a row for each link and {column}, so it holds observations and"
                f" not one label a link. Give it with --observations, or choose one time with"
                f" --column period={column} --period VALUE. If the rows are parallel edges, use"
                f" --exclude {column}"
            )
    if ends and keys.get("id") in links and 2 * (len(rows) - n_links) >= len(table):
        raise InputError(
            f"{rows.where(0)}: this link, like most, has several rows with the same {keys['id']}"
            " and ends. If they are readings over time, give them with --observations; if they are"
            " parallel edges, give each its own id"
        )


def _codes(column: pd.Series) -> Ints:
    try:
        return np.asarray(pd.factorize(column)[0])
    except TypeError:  # Lists cannot be hashed.
        return cells.coded(column)[0]
