"""A country's calendar: its public holidays, its weekend, and the weekend days that it works."""

import datetime as dt
import statistics
from typing import Any

import numpy as np
import pandas as pd

from cia_graph.errors import InputError, warn
from cia_graph.io.records.records import Times
from cia_graph.models.periods import Calendar, days_of

# A country's holidays are looked up, and saved, for so many years after the records.
HOLIDAY_YEARS = 20
# A country's own list is not enough if its typical region adds this share to it.
REGIONAL_SHARE = 0.25
_FRIDAY, _SATURDAY, _SUNDAY = 4, 5, 6


def calendar_of(holidays: Any, times: Times) -> Calendar:
    """The calendar of a country, from these times on; or the default week, with some dates off.

    >>> calendar_of(["1970-01-03"], np.array(["1970-01-01"], "datetime64[s]")).holidays
    (2,)
    """
    if holidays is None:
        return Calendar()
    if not is_country(holidays):
        return Calendar(
            _days(list(holidays) if pd.api.types.is_list_like(holidays) else [holidays])
        )
    first, last = times[[0, -1]].astype("datetime64[D]").tolist()
    years = range(first.year, last.year + HOLIDAY_YEARS + 1)
    known = _public_holidays(holidays, years)
    _warn_of_regions(known, last.year)
    dates = (first + dt.timedelta(n) for n in range((dt.date(years[-1], 12, 31) - first).days))
    week = _week(known, last)
    working = [
        day for day in dates if week[day.weekday()] >= _SATURDAY and known.is_working_day(day)
    ]
    return Calendar(_days(sorted(day for day in known if day.year in years)), week, _days(working))


def is_country(holidays: Any) -> bool:
    """Whether ``holidays`` is a country's code, and not a date or dates."""
    return isinstance(holidays, str) and not holidays.strip()[:1].isdigit()


def check_country(code: str) -> None:
    """Refuse a country or a region whose holidays are not known."""
    _public_holidays(code, range(0))


def _public_holidays(code: str, years: range) -> Any:
    from holidays import country_holidays

    country, _, region = code.strip().upper().partition("-")
    try:
        whole = country_holidays(country)
        names = {name.upper(): name for name in (*whole.subdivisions, *whole.subdivisions_aliases)}
        return country_holidays(country, subdiv=names.get(region, region) or None, years=years)
    except (NotImplementedError, AttributeError, TypeError) as error:
        raise InputError(
            f"no public holidays are known for {code!r}: give a country's ISO code, as in DK, or"
            " one with a region, as in DE-BY, or a list of dates"
        ) from error


def _warn_of_regions(known: Any, year: int) -> None:
    if known.subdiv or not known.subdivisions:
        return
    codes = [f"{known.country}-{region}" for region in known.subdivisions]
    shared = {day for day in known if day.year == year}
    added = [len({*_public_holidays(code, range(year, year + 1))} - shared) for code in codes]
    if statistics.median(added) >= REGIONAL_SHARE * len(shared):
        warn(
            f"{known.country} has only the {len(shared)} holidays a year that its regions share,"
            f" and they add up to {max(added)} each. Name yours: {', '.join(codes)}"
        )


def _week(known: Any, last: dt.date) -> tuple[int, ...]:
    """The day that each weekday counts as. The main day of rest counts as Sunday."""
    recent = [last - dt.timedelta(n) for n in range(7 * 26)]
    off = [day.weekday() for day in recent if not known.is_working_day(day)]
    weekend = [day for day in range(7) if off.count(day) > 20] or [_SUNDAY]
    # Israel rests on the Sabbath. Elsewhere, a weekend with a Friday is for its prayers.
    rest = _FRIDAY if _FRIDAY in weekend and known.country != "IL" else weekend[-1]
    working = [day % 7 for day in range(weekend[-1] + 1, weekend[-1] + 8) if day % 7 not in weekend]
    counts_as = dict.fromkeys(weekend, _SATURDAY) | {rest: _SUNDAY}
    counts_as |= {day: min(place, _FRIDAY) for place, day in enumerate(working)}
    if weekend == [_SUNDAY]:  # Where Saturday is a working day, its traffic is still its own.
        counts_as[_SATURDAY] = _SATURDAY
    return tuple(counts_as[day] for day in range(7))


def _days(dates: list[Any]) -> tuple[int, ...]:
    from cia_graph.io.records.times import parse_times

    if not dates:
        return ()
    times = parse_times([str(date) for date in dates], name="holiday")
    return tuple(np.unique(days_of(times[~np.isnat(times)])).tolist())
