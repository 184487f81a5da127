"""Timestamps in any common spelling, as times on the local clock."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from cia_graph.arrays import Floats, Mask
from cia_graph.errors import InputError, warn
from cia_graph.io.records import zones
from cia_graph.io.records.records import Times
from cia_graph.io.tables import cells
from cia_graph.io.tables.table import shorten

# pandas reads one format at a time, and settles 03/04/2024 by a silent guess. Here texts are
# grouped by their shape, which is the text with every digit made 0. One match then gives the place
# of each field in all the texts of a shape, and the order of day and month is settled afterwards.

# The columns are those of ``FIELDS``. A row whose year is NaN was not understood.
Fields: TypeAlias = pd.DataFrame
FIELDS = ["year", "month", "day", "seconds", "offset", "either_order"]

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_NAME = rf"(?P<name>{'|'.join(_MONTHS)})[a-z]*\.?"
_DAY, _YEAR = r"(?P<day>00?)(?:st|nd|rd|th|\.)?", r"(?P<year>0000|00)"
_DATES = (
    r"(?P<year>0000)[-/.年] ?(?P<month>00?)[-/.月] ?(?P<day>00?)[日.]?",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)",
    rf"(?P<day>00?)\. ?(?P<month>00?)\. ?{_YEAR}",  # Nobody who writes dots puts the month first.
    rf"(?P<day>00?)(?P<either_order>[-/])(?P<month>00?)[-/]{_YEAR}",
    rf"{_DAY}[-/ ]?{_NAME}[-/, ]*{_YEAR}",
    rf"{_NAME}[-/ ]{_DAY}[-/, ]+{_YEAR}",
    rf"(?P<year>0000)[-/ ]{_NAME}[-/ ]{_DAY}",
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]* +)?"
# Hours east of UTC. A name that several zones use, as IST is, is left unread.
_ZONE_HOURS = {"wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2}
_ZONE_HOURS |= {"eest": 3, "msk": 3, "sast": 2, "hkt": 8, "sgt": 8, "jst": 9, "kst": 9, "awst": 8}
_ZONE_HOURS |= {"aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13, "est": -5, "edt": -4, "cst": -6}
_ZONE_HOURS |= {"cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "akst": -9, "akdt": -8}
_CLOCK = (
    r"(?:(?:[t_:]|,? +(?:at +)?)(?P<hour>00?)"
    r"(?:[:.h]?(?P<minute>00)(?:[:.]?(?P<second>00)(?:[.,]0+)?)?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?)?"
    r" ?(?P<utc>z|utc|gmt)?(?:(?P<sign>[-+−])(?P<east>00?):?(?P<east_minutes>00)?)?"
    rf"(?: ?\(?(?P<zone>{'|'.join(_ZONE_HOURS)})\)?)?"
    r"(?:\[[a-z_/]+\])?|(?P<utc_day>z))?"
)
_PATTERNS = [re.compile(_WEEKDAY + date + _CLOCK) for date in _DATES]
_LONGEST = 64
_LAST_SHORT_YEAR = 68  # As in POSIX: 68 is 2068, and 69 is 1969.

# 20240304, 2024030408 and so on: the digits after the day. As Unix times they would be far off.
_PACKED = {0: (1.9e7, 2.1e7), 2: (2.0e9, 2.1e9), 4: (1.9e11, 2.1e11), 6: (1.9e13, 2.1e13)}
_UNIX_SECONDS = (3e8, 5e9)  # 1979 to 2128
# A spreadsheet counts days, and 1970 begins on this one. Few costs all lie between 1990 and 2050.
_SHEET_EPOCH, _SHEET_DAYS = 25_569, (32_874, 54_789)


NOT_A_TIME = "which is not a date and time such as 2024-03-25 08:30"
_NO_TIME = np.datetime64("NaT", "s")
_YEARS = (1900, 2200)


@dataclass(frozen=True, eq=False)
class Timestamps:
    """Times as they were written. Only all of a file can settle their date order and their zone.

    Attributes:
        clock: The time shown, with the day taken to come first; NaT if blank or unreadable.
        offset: Seconds east of UTC; NaN where none is written.
        either_order: Where day and month could be the other way round.
        examples: The first cell that is ``"day first"``, ``"month first"`` or ``"either"``.
        zone: The zone that the column itself declares.
        says_cst: Whether the times end in "CST", whose meaning depends on the local zone.
    """

    clock: Times
    offset: np.ndarray
    either_order: Mask
    examples: dict[str, str] = field(default_factory=dict)
    zone: str | None = None
    says_cst: bool = False

    @classmethod
    def read(
        cls, values: pd.Series, describe: Callable[[int], str], day_first: bool | None = None
    ) -> Timestamps:
        """Read a column. ``describe`` words the cell at a position, for a message."""
        if pd.api.types.is_datetime64_any_dtype(values):
            return cls._of_datetimes(pd.DatetimeIndex(values))
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        fields = _fields(pd.Series(distinct))
        either = fields["either_order"].to_numpy() == 1
        clock = _compose(fields, "month", "day")
        swapped = np.where(either, _compose(fields, "day", "month"), clock)
        examples = {}
        if day_first is None:
            kinds = {
                "day first": ~np.isnat(clock) & np.isnat(swapped),
                "month first": np.isnat(clock) & ~np.isnat(swapped),
                "either": (clock < swapped) | (clock > swapped),
            }
            for kind, found in kinds.items():
                if found.any():
                    examples[kind] = describe(int(found[codes].argmax()))
            clock, either = np.where(np.isnat(clock), swapped, clock), kinds["either"]
        else:
            clock, either = clock if day_first else swapped, np.zeros_like(either)
        offset = fields["offset"].to_numpy(dtype=np.float32)
        central = distinct[offset == -6 * 3600][:1]
        says_cst = any("cst" in str(text).lower() for text in central)
        return cls(clock[codes], offset[codes], either[codes], examples, says_cst=says_cst)

    @classmethod
    def _of_datetimes(cls, times: pd.DatetimeIndex) -> Timestamps:
        clock = np.asarray(times.tz_localize(None), dtype="datetime64[s]")
        offset, zone = np.full(len(clock), np.nan, np.float32), None
        if times.tz is not None:
            offset[:] = (times.tz_localize(None) - times.tz_convert(None)).total_seconds()
            zone = getattr(times.tz, "key", None) or getattr(times.tz, "zone", None)
        return cls(clock, offset, np.zeros(len(clock), bool), zone=zone)

    @classmethod
    def concatenate(cls, parts: Sequence[Timestamps]) -> Timestamps:
        """The times of each part, one part after another."""
        return cls(
            np.concatenate([part.clock for part in parts]),
            np.concatenate([part.offset for part in parts]),
            np.concatenate([part.either_order for part in parts]),
            {kind: cell for part in parts[::-1] for kind, cell in part.examples.items()},
            parts[0].zone,
            any(part.says_cst for part in parts),
        )

    def take(self, rows: np.ndarray) -> Timestamps:
        """The times at these positions, or under this mask."""
        arrays = {name: getattr(self, name)[rows] for name in ("clock", "offset", "either_order")}
        return replace(self, **arrays)

    def settle(self, timezone: str | None, name: str) -> LocalTimes:
        """The times on the clock of ``timezone``, or else on the one that they were written by."""
        clock, zone = self._in_date_order(), timezone or self.zone
        if zone is not None:
            zones.find_zone(zone)
        placed = ~np.isnan(self.offset) & ~np.isnat(clock)
        if not placed.any():
            return LocalTimes(clock, None, zone)
        offsets = self.offset[placed]
        if zone is not None and self.says_cst:  # China has a CST too.
            offsets = np.where(offsets == -6 * 3600, zones.offset_of_cst(zone), offsets)
        instants = clock[placed] - offsets.astype("timedelta64[s]")
        if timezone is not None and (other := zones.summer_time_apart(offsets, timezone)):
            warn(
                f"{name} is written in {other}, but the clock is fixed at {timezone}, and it is"
                " converted to that. If the difference is summer time, rush hours are an hour out;"
                " fit with a zone that has both, as in --timezone Europe/Berlin"
            )
        zone = zone or zones.zone_of_offsets(instants, offsets)
        if zone is None:
            zone = zones.fixed_zone(pd.Series(offsets).mode()[0])
            _warn(f"{name} mixes offsets from UTC, so its times are put on the commonest, {zone}")
        elif timezone is None and not (placed | np.isnat(clock)).all():
            _warn(f"{name} has times with and without a zone; all are taken to be in {zone}")
        local = clock.copy()
        local[placed] = zones.local_clock(instants, zone)
        return LocalTimes(local, instants if placed.all() else None, zone)

    def _in_date_order(self) -> Times:
        day_first, month_first = map(self.examples.get, ("day first", "month first"))
        remedy = "say which with --day-first or --month-first"
        if day_first and month_first:
            raise InputError(f"{day_first}, day first, but {month_first}, month first; {remedy}")
        if not (day_first or month_first) and (cell := self.examples.get("either")):
            raise InputError(f"{cell}, which could have the day or the month first; {remedy}")
        if not month_first:
            return self.clock
        clock, rows = self.clock.copy(), self.either_order
        months, days = clock[rows].astype("datetime64[M]"), clock[rows].astype("datetime64[D]")
        month, day = months.astype(int) % 12, (days - months).astype(int)
        clock[rows] += (months + (day - month)).astype("datetime64[D]") + month - days
        return clock


@dataclass(frozen=True, eq=False)
class LocalTimes:
    """Times on one local clock; the same in UTC, if every one had a zone; and the clock's zone."""

    clock: Times
    instants: Times | None
    zone: str | None

    def period_starts(self) -> LocalTimes:
        """For stamps that end their periods, as 08:14 and 08:15 both may, the periods' starts.

        Where the stamps show no step of an hour or less, each is put just inside its period.
        """
        seconds = self.clock.view(np.int64)
        gaps, counts = np.unique(np.diff(np.sort(pd.unique(seconds))), return_counts=True)
        step = gaps[counts.argmax()] if len(gaps) and 3600 % gaps[counts.argmax()] == 0 else 1
        back = ((seconds - 1) % step + 1).astype("timedelta64[s]")
        if self.instants is None or self.zone is None:
            return replace(self, clock=self.clock - back)
        instants = self.instants - back
        return LocalTimes(zones.local_clock(instants, self.zone), instants, self.zone)


def parse_times(
    values: Any, *, timezone: str | None = None, day_first: bool | None = None, name: str = "time"
) -> Times:
    """Times on the local clock, to the second, with NaT for a blank.

    Args:
        values: One time or several: text, datetimes, or Unix times.
        timezone: The local clock's zone. Times with a zone of their own are converted to it.
        day_first: Whether 03/04/2024 is in April, where no other date settles that.
        name: What to call the values in a message.

    Examples:
        >>> parse_times(["25/03/2024 8:30 pm", "2024-03-26T07:00Z"], timezone="CET")
        array(['2024-03-25T20:30:00', '2024-03-26T08:00:00'],
              dtype='datetime64[s]')
    """
    several = pd.api.types.is_list_like(values)
    column = pd.Series(values if several else [values])

    def describe(row: int) -> str:
        return f"{name}{f' {row + 1}' if len(column) > 1 else ''} is {shorten(column.iloc[row])}"

    written = Timestamps.read(column, describe, day_first)
    unread = np.flatnonzero(np.isnat(written.clock))
    if (bad := cells.filled(column.iloc[unread].astype(object))).any():
        raise InputError(f"{describe(int(unread[bad.argmax()]))}, {NOT_A_TIME}")
    if timezone is None and (in_utc := written.offset == 0).any():
        _warn(
            f"{describe(int(in_utc.argmax()))}, in UTC, but the local clock's zone is not known,"
            " so it is taken as local time"
        )
    if timezone is None:  # With no zone to convert to, each is the local time that it shows.
        written = replace(written, offset=np.full(len(column), np.nan), zone=None)
    return written.settle(timezone, name).clock


def _fields(values: pd.Series) -> Fields:
    if pd.api.types.is_numeric_dtype(values):
        return number_fields(values.to_numpy(dtype=float, na_value=np.nan))
    texts = cells.texts(values)
    fields = text_fields(texts.to_numpy())
    if (rest := fields["year"].isna().to_numpy()).any():
        fields.loc[rest] = number_fields(cells.numbers(texts[rest])[0]).to_numpy()
    return fields


def _compose(fields: Fields, month_field: str, day_field: str) -> Times:
    """The time that each row of fields gives, or NaT if the calendar has no such day."""
    year, month, day = (fields[name].to_numpy() for name in ("year", month_field, day_field))
    valid = (year >= _YEARS[0]) & (year <= _YEARS[1]) & (month >= 1) & (month <= 12)

    def whole(values: Floats) -> np.ndarray:
        return np.where(valid, values, 0).astype(np.int64)

    months = whole(12 * (year - 1970) + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + whole(day - 1)
    valid &= days.astype("datetime64[M]") == months
    return np.where(valid, days.astype("datetime64[s]") + whole(fields["seconds"]), _NO_TIME)


def _warn(message: str) -> None:
    warn(f"{message}; name the local zone with --timezone")


def are_day_numbers(numbers: Floats) -> bool:
    """Whether nearly all the numbers could be a spreadsheet's dates, as 45364.34375 is."""
    inside = (numbers >= _SHEET_DAYS[0]) & (numbers < _SHEET_DAYS[1])
    return bool(inside.sum() > 0.9 * np.isfinite(numbers).sum())


def text_fields(texts: np.ndarray) -> Fields:
    """The fields of each text. ``offset`` is in seconds east of UTC, and NaN if none is written."""
    found = np.full((len(texts), len(FIELDS)), np.nan)
    if len(texts):
        width = min(max(1, *map(len, texts)), _LONGEST)
        letters = texts.astype(f"U{width}").view(np.uint32).reshape(len(texts), width)
        is_digit = (letters >= ord("0")) & (letters <= ord("9"))
        shapes = np.where(is_digit, np.uint32(ord("0")), letters).view(f"U{width}").ravel()
        for shape, rows in pd.Series(shapes).groupby(shapes, sort=False).indices.items():
            plain = re.sub(r"\s", " ", shape.lower())
            if match := next(filter(None, (form.fullmatch(plain) for form in _PATTERNS)), None):
                found[rows] = _matched_fields(match, letters[rows])
    return pd.DataFrame(found, columns=FIELDS)


def number_fields(numbers: Floats) -> Fields:
    """The fields of Unix times, in seconds down to nanoseconds; of 20240304; and of day numbers."""
    found = np.full((len(numbers), len(FIELDS)), np.nan)
    for per_second in (1, 1e3, 1e6, 1e9):
        seconds = np.floor(numbers / per_second)
        rows = (seconds >= _UNIX_SECONDS[0]) & (seconds < _UNIX_SECONDS[1])
        found[rows] = 1970, 1, 1, 0, 0, 0
        found[rows, FIELDS.index("seconds")] = seconds[rows]
    if are_day_numbers(numbers):
        rows = (numbers >= _SHEET_DAYS[0]) & (numbers < _SHEET_DAYS[1])
        found[rows] = 1970, 1, 1, 0, np.nan, 0
        found[rows, FIELDS.index("seconds")] = np.round((numbers[rows] - _SHEET_EPOCH) * 86_400)
    for n_digits, (least, most) in _PACKED.items():
        rows = (numbers >= least) & (numbers < most) & (numbers == np.floor(numbers))
        texts = [f"{number:.0f}" for number in numbers[rows]]
        parted = [f"{text[:8]}t{text[8:]}" if n_digits else text for text in texts]
        found[rows] = text_fields(np.array(parted, dtype=object))
    return pd.DataFrame(found, columns=FIELDS)


def _matched_fields(match: re.Match[str], letters: np.ndarray) -> Floats:
    written = match.groupdict()

    def number(field: str) -> Floats:
        start, end = match.span(field)
        digits = letters[:, start:end].astype(float) - ord("0")
        return np.asarray(digits @ 10.0 ** np.arange(end - start)[::-1])

    year, hour, minute, second = map(number, ("year", "hour", "minute", "second"))
    if len(written["year"]) == 2:
        year += np.where(year <= _LAST_SHORT_YEAR, 2000, 1900)
    month = _MONTHS.index(written["name"]) + 1 if "name" in written else number("month")
    if written["half"]:
        hour = np.where(hour <= 12, hour % 12 + 12 * (written["half"] == "p"), np.nan)
    seconds = 3600 * hour + 60 * minute + second
    year[~((seconds <= 24 * 3600) & (minute < 60) & (second <= 60))] = np.nan

    offset = 3600 * number("east") + 60 * number("east_minutes")
    year[offset > 14 * 3600] = np.nan
    if written["zone"] and not written["sign"]:
        offset += 3600 * _ZONE_HOURS[written["zone"]]
    elif written["sign"] != "+":
        offset *= -1 if written["sign"] or written["utc"] or written["utc_day"] else np.nan
    columns = year, month, number("day"), seconds, offset, "either_order" in written
    return np.column_stack(np.broadcast_arrays(*columns))
