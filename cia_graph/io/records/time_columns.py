"""Where a table keeps its times: in one column, or in a date and a time of day."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cia_graph.errors import InputError, warn
from cia_graph.io.networks.costs import names_a_measurement
from cia_graph.io.records import zones
from cia_graph.io.records.times import NOT_A_TIME, Timestamps, are_day_numbers
from cia_graph.io.tables import cells
from cia_graph.io.tables.choosing import only_one
from cia_graph.io.tables.columns import END_NAMES, ROLE_NAMES, all_words, letters
from cia_graph.io.tables.table import Table, naming, shorten

_SAMPLE = 200
_UNAMBIGUOUS_NAMES = 5  # The first few names of a role can mean nothing else.
_TIME_OF_DAY = re.compile(r"\d\d?(?:[:h]\d\d.*| ?[ap]\.?m\.?)", re.IGNORECASE)
_SPEAKS_OF_TIME = re.compile("time|date|epoch|unix|^unnamed|^index$", re.IGNORECASE)
_PARTS_OF_DAY = (
    "time",
    "period",
    "time_period",
    "interval",
    "slot",
    "time_slot",
    "time_bin",
    "time_interval",
    "epoch",
)
# Beside a date, a header of just these words is that of the time of day, if its cells are such.
_CLOCK_WORDS = {"time", "period", "interval", "slot", "bin", "hour", "of", "day", "local", "tod"}
_CLOCK_WORDS |= {"start", "starting", "begin", "beginning", "from", "measurement", "reading"}
_CLOCK_WORDS |= {"report", "obs", "observation", "sample", "stamp", "timestamp", "datetime", "date"}
_SPANS = {"travel", "trip", "journey", "elapsed", "total", "wait", "delay", "free", "link"}
_ENDING_WORDS = {"end", "ending", "ended", "to", "until"}
_MIDNIGHT = re.compile(
    r"(?i)[ T](?:0?0:00(?::00(?:\.0+)?)?|12:00(?::00)? ?am)(?:z| utc|[-+]\d\d:?\d\d)?$"
)
# An hour column may give each hour's span, as 08:00-09:00, which is no offset from UTC.
_END_OF_SPAN = re.compile(r"^(\d\d?(?::\d\d)?) ?[-–] ?\d\d?(?::\d\d)?$")


@dataclass(frozen=True)
class TimeColumns:
    """The columns of a time.

    Attributes:
        date: A whole timestamp, or a date; or a year, a month and a day.
        clock: Beside a date, a time of day or an hour; or an hour and a minute.
    """

    date: tuple[str, ...]
    clock: tuple[str, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        """All the columns."""
        return self.date + self.clock

    @property
    def ends_period(self) -> bool:
        """Whether the header says that each stamp is the end of its period."""
        return bool(_ENDING_WORDS.intersection(all_words((self.clock or self.date)[0])))

    def read(self, table: Table, day_first: bool | None) -> Timestamps:
        """Each row's time."""
        values = table.frame[self.date[0]] if len(self.names) == 1 else self._joined(table)
        return Timestamps.read(values, lambda row: self.describe(table, row), day_first)

    def describe(self, table: Table, row: int) -> str:
        """A row's time as it is written, for a message."""
        written = " ".join(str(table.frame[name].iloc[row]) for name in self.names)
        return f"{table.where(row)}: {' and '.join(self.names)} is {shorten(written)}"

    def check_whole(self, table: Table, used: Sequence[str | None]) -> None:
        """Refuse bare dates, if a column that has no other use seems to hold the time of day."""
        if len(self.names) > 1 or _has_times_of_day(table, self.date[0]):
            return
        rest = table.without([*self.names, *used])
        if column := rest.first_of(_PARTS_OF_DAY):
            raise InputError(
                f"{table.where(0)}: {column} is {shorten(table.frame[column].iloc[0])}, which is no"
                f" time of day such as 08:30. If it is the hour, give {naming('hour', column)};"
                " if it numbers the day's periods, write their times instead"
            )
        if column := next((name for name in rest.headers if _is_time_of_day(rest, name)), None):
            warn(
                f"{table.cell(0, column)}, which looks like a time of day, but every row is put at"
                f" midnight; if it is one, give {naming('hour', column)}"
            )

    def asked(self, table: Table, day_first: bool | None) -> pd.Series:
        """The times of a table of questions, in which a blank is allowed but a slip is not.

        They keep any zone that they have, since the model knows which clock to convert them to.
        """
        written = self.read(table, day_first)
        if (bad := np.isnat(written.clock) & ~table.blank(self.date[0])).any():
            bad[bad] = cells.filled(table.frame[self.date[0]][bad].astype(object))
        if bad.any():
            raise InputError(f"{self.describe(table, int(bad.argmax()))}, {NOT_A_TIME}")
        times = written.settle(None, table.name)
        if times.zone is None:
            return pd.Series(times.clock)
        zone = zones.find_zone(times.zone)
        if times.instants is not None:
            return pd.Series(times.instants).dt.tz_localize("UTC").dt.tz_convert(zone)
        first = np.ones(len(table), dtype=bool)
        return pd.Series(times.clock).dt.tz_localize(zone, first, nonexistent="shift_forward")

    def _joined(self, table: Table) -> pd.Series:
        """The cells of each row as one text. Few rows differ, so only those are worked on."""
        parts = table.frame[list(self.names)]
        codes = parts.groupby(list(self.names), sort=False, dropna=False, observed=True).ngroup()
        distinct = parts.iloc[np.unique(codes, return_index=True)[1]]
        if len(self.date) == 1 and are_day_numbers(
            days := cells.numbers(distinct[self.date[0]])[0]
        ):
            dates = pd.to_datetime(np.floor(days.clip(0, 1e5)), unit="D", origin="1899-12-30")
            distinct = distinct.assign(**{self.date[0]: dates})
            for name in (name for name in self.clock if _is_part_of_day(distinct[name])):
                seconds = np.round(cells.numbers(distinct[name])[0] * 86_400)
                distinct[name] = pd.to_timedelta(seconds, "s")
        texts = {name: [*map(_part, _texts(distinct[name]))] for name in self.names}
        if len(self.clock) == 1 and _is_packed(distinct[self.clock[0]]):
            texts[self.clock[0]] = [text.zfill(4) for text in texts[self.clock[0]]]
        whole_dates = map("-".join, zip(*(texts[name] for name in self.date), strict=True))
        joined = [_MIDNIGHT.sub("", date) for date in whole_dates]
        for mark, name in zip(" :", self.clock, strict=False):
            joined = [start + mark + end for start, end in zip(joined, texts[name], strict=True)]
        return pd.Series(pd.Categorical(joined).take(codes.to_numpy()))


def find_time(
    table: Table, role: str, named: Mapping[str, str], *, periods: bool = False
) -> TimeColumns | None:
    """The columns of the ``time``, the ``arrival`` or the time to ``arrive_by``, if there are any.

    A name is not enough, since ``time`` is as often a cost: the cells must read as dates. Rows
    that are ``periods``, and not trips, may be stamped with their end.
    """
    names = (named[role],) if role in named else ROLE_NAMES[role]
    by_name = [table.require(names[0])] if role in named else [table.first_of([n]) for n in names]
    candidates = list(dict.fromkeys(filter(None, by_name)))
    dated = [name for name in candidates if len(_sample(table, name))]
    if role not in named:
        dated = _surest(table, dated)
    timed = [name for name in dated if _has_times_of_day(table, name)]
    parts = tuple(filter(None, map(table.find, ("year", "month", "day"))))
    hour = _hour(table, named) if role == "time" else ()
    # Beside a timestamp in UTC, as Uber Movement has it, the parts give the local clock.
    if hour and len(parts) == 3 and role not in named and all("utc" in n.lower() for n in timed):
        return TimeColumns(parts, hour)
    if timed:
        # A name such as "depart" says what it is the time of.
        is_departure = role == "time" and "dep" in letters(timed[0])
        return TimeColumns(
            (only_one(table, timed[:1] if is_departure else timed, role, _same_times) or "",)
        )
    if not dated:
        return TimeColumns((candidates[0],)) if role in named else None
    clock = _clock(table, dated[0], candidates, others=role == "time", periods=periods)
    return TimeColumns((dated[0],), hour if "hour" in named or not clock else (clock,))


def _clock(
    table: Table, date: str, by_name: list[str], *, others: bool, periods: bool
) -> str | None:
    """The column of times of day beside a date: one found ``by_name``, or else among ``others``."""
    allowed = _CLOCK_WORDS | (_ENDING_WORDS if periods else set())
    # Only beside another measurement is a "Count Time", or a "time" of 0815, surely not one itself.
    measured = periods and any(
        names_a_measurement(n) for n in table.headers if letters(n) != "time"
    )

    def could_be(name: str) -> bool:
        parts = {*all_words(name)}
        return parts <= allowed or (measured and "time" in parts and not parts & _SPANS)

    more = sorted(filter(could_be, table.headers), key=lambda n: TimeColumns((n,)).ends_period)
    in_a_sheet = are_day_numbers(cells.numbers(_sampled(table, date))[0])
    for name in (name for name in by_name + (more if others else []) if name != date):
        sample = _sampled(table, name)
        packed = measured and letters(name) == "time" and _is_packed(sample, padded=True)
        if packed or _is_time_of_day(table, name) or (in_a_sheet and _is_part_of_day(sample)):
            return name
    return None


def require_time(
    table: Table, named: Mapping[str, str], cost: str | None, *, periods: bool = False
) -> TimeColumns:
    """The columns of each record's time: by name, or else the only column of dates.

    ``cost`` is what the user named as the measured column, which may well be called ``time``.
    """
    table = table.without([cost and table.find(cost)])
    if found := find_time(table, "time", named, periods=periods):
        return found
    arrival = find_time(table, "arrival", named)
    rest = table.without(arrival.names if arrival and not periods else ())
    # A long id reads as a Unix time, so numbers count only under a name that speaks of time.
    likely = [
        name
        for name in rest.headers
        if _SPEAKS_OF_TIME.search(name) or cells.numbers(cells.texts(_sampled(rest, name)))[1].any()
    ]
    dated = _surest(rest, [name for name in likely if len(_sample(rest, name))])
    if periods and len(dated) == 2:  # Of a period's two stamps, its start.
        dated = [name for name in dated if not TimeColumns((name,)).ends_period] or dated
    if len(dated) == 1:
        found = find_time(table, "time", {**named, "time": dated[0]}, periods=periods)
        return found or TimeColumns((dated[0],))
    if not dated and (column := table.first_of(ROLE_NAMES["time"])):
        raise InputError(f"{TimeColumns((column,)).describe(table, 0)}, {NOT_A_TIME}")
    raise InputError(
        f"{table.name}: cannot tell which column holds the date and time among {table.listing()};"
        " name it with --column time=NAME"
    )


def find_arrival(table: Table, time: TimeColumns, named: Mapping[str, str]) -> TimeColumns | None:
    """The columns of a journey's arrival. A bare time of day is on the date of the departure."""
    rest = table.without(time.names)
    for first, last in END_NAMES:  # Names of ends, as pickup and dropoff are, may be of times.
        if time.date == (table.find(first),) and rest.find(last):
            named = {"arrival": last, **named}
    column = rest.role("arrival", named)
    found = find_time(rest, "arrival", named)
    if column and time.clock and _is_time_of_day(rest, column) and not (found and found.clock):
        return TimeColumns(time.date, (column,))
    return found


def asked_times(table: Table, day_first: bool | None) -> dict[str, pd.Series]:
    """The column ``depart`` or ``arrive_by`` of a table of questions, or neither."""
    found = {}
    for name, role in (("arrive_by", "arrive_by"), ("depart", "time")):
        columns = find_time(table, role, {})
        # Under its own name, a column that holds no time at all is a mistake, and not ignored.
        if columns is None and (column := table.first_of(ROLE_NAMES[role][:_UNAMBIGUOUS_NAMES])):
            columns = TimeColumns((column,))
        if columns and (times := columns.asked(table, day_first)).notna().any():
            found[name] = times
    return found


def _same_times(first: pd.Series, second: pd.Series) -> bool:
    """Whether two columns differ only as clocks do, or as a period's start and end do."""
    ours, theirs = (Timestamps.read(column, str).clock for column in (first, second))
    apart = (ours - theirs)[~np.isnat(ours) & ~np.isnat(theirs)].astype(np.int64)
    return not len(apart) or bool(len(np.unique(apart % 3600)) == 1 and np.ptp(apart) <= 3600)


def _hour(table: Table, named: Mapping[str, str]) -> tuple[str, ...]:
    if (hour := table.role("hour", named)) is None:
        return ()
    minute = None if _is_time_of_day(table, hour) else table.first_of(["minute"])
    return (hour, minute) if minute else (hour,)


def _sampled(table: Table, column: str) -> pd.Series:
    """Cells from all along a column."""
    return table.frame[column].iloc[:: max(1, len(table) // _SAMPLE)]


def _sample(table: Table, column: str) -> np.ndarray:
    """The times among some of a column's cells."""
    clock = Timestamps.read(_sampled(table, column), str).clock
    return np.asarray(clock[~np.isnat(clock)])


def _surest(table: Table, dated: list[str]) -> list[str]:
    """Of columns that read as dates, those that are not more likely to be mere numbers.

    Day numbers count only where nothing else does, and whole ones only under a name like "date".
    """
    numbers = {name: cells.numbers(_sampled(table, name))[0] for name in dated}
    # Under "pickup", a long number is a node's id.
    dated = [n for n in dated if letters(n) != "pickup" or np.isnan(numbers[n]).all()]
    return [name for name in dated if not are_day_numbers(numbers[name])] or [
        name
        for name in dated
        if (numbers[name] % 1 > 0).any() or re.search("(?i)date|day|stamp", name)
    ]


def _is_packed(column: pd.Series, *, padded: bool = False) -> bool:
    """Whether the cells are times of day with no colon: 815, or if ``padded`` only 0815."""
    texts = cells.texts(column)
    if not texts.str.fullmatch(r"\d{4}" if padded else r"\d{1,4}").all():
        return False
    hours, minutes = np.divmod(texts.to_numpy(dtype=np.int64), 100)
    return bool(hours.any() and (hours <= 24).all() and (minutes < 60).all())


def _is_part_of_day(column: pd.Series) -> bool:
    """Whether the cells are times of day as a spreadsheet stores them: 0.34375 for 08:15."""
    values = cells.numbers(column)[0]
    return bool((values > 0).any() and not ((values < 0) | (values >= 1)).any())


def _has_times_of_day(table: Table, column: str) -> bool:
    times = _sample(table, column)
    return bool((times != times.astype("datetime64[D]")).any())


def _is_time_of_day(table: Table, column: str) -> bool:
    return any(map(_TIME_OF_DAY.fullmatch, _texts(_sampled(table, column))))


def _texts(column: pd.Series) -> pd.Series:
    """Parts of timestamps as text. Beside a date, a Timedelta is the time since midnight."""
    if column.dtype.kind == "m":
        column = (pd.Timestamp(0) + column).dt.time
    return cells.texts(column.dt.tz_localize(None) if column.dtype.kind == "M" else column)


def _part(text: str) -> str:
    """A cell as part of a timestamp: the hour 8.0 is 08."""
    text = _END_OF_SPAN.sub(r"\1", text.removesuffix(".0"))
    return text.zfill(2) if text else "?"
